# IBP with the midpoint loss.
data:
  class_path: Generated
  init_args:
    problem: Regression
    n_train: 100
model:
  class_path: IBP
  init_args:
    backbone:
      class_path: MLP
      init_args:
        hidden: [16, 16, 16]
        activation:
          class_path: torch.nn.LeakyReLU
          init_args: {negative_slope: 0.1}
    loss:
      class_path: MidpointLoss
      init_args: {width_weight: 0.01}
trainer:
  max_epochs: 12
