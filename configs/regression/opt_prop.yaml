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
      init_args: {hidden: [16, 16, 16], gain: 3, activation: torch.nn.LeakyReLU}
trainer:
  max_epochs: 10
