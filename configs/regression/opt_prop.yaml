# A surrogate of the centres, and two COBYLA runs for each output.
data:
  class_path: Generated
  init_args:
    problem: Regression
    n_train: 100
model:
  class_path: OptProp
  init_args:
    backbone:
      class_path: MLP
      init_args: {hidden: [16, 16, 16]}
    optimizer:
      class_path: intervalprop.optim.SOAP
      init_args: {lr: 0.03}
trainer:
  max_epochs: 20
