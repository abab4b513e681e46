# Trained through CROWN.
data:
  class_path: Generated
  init_args:
    problem: Regression
    n_train: 100
model:
  class_path: CROWN
  init_args:
    backbone:
      class_path: MLP
      init_args: {hidden: [16, 16, 16], gain: 3}
    ramp: 0
    optimizer:
      class_path: intervalprop.optim.SOAP
      init_args: {lr: 0.05}
trainer:
  max_epochs: 24
