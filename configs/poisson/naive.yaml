# Interval regression, in centre and radius form.
data:
  class_path: Generated
  init_args:
    problem: Poisson
    n_train: 500
model:
  class_path: Naive
  init_args:
    backbone: DeepONet
    optimizer:
      class_path: intervalprop.optim.SOAP
      init_args: {lr: 0.005}
trainer:
  max_epochs: 30
