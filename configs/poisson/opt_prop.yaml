# A surrogate of the centres, and two COBYLA runs for each output.
data:
  class_path: Generated
  init_args:
    problem: Poisson
    n_train: 500
model:
  class_path: OptProp
  init_args:
    backbone: DeepONet
    engine:
      class_path: COBYLA
      init_args: {outputs: 2, evaluations: 300}
    boxes: 2
    optimizer:
      class_path: intervalprop.optim.SOAP
      init_args: {lr: 0.005}
trainer:
  max_epochs: 20
