# IBP with the midpoint loss.
data:
  class_path: Generated
  init_args:
    problem: Poisson
    n_train: 500
model:
  class_path: IBP
  init_args:
    backbone:
      class_path: DeepONet
      init_args:
        activation:
          class_path: torch.nn.LeakyReLU
          init_args: {negative_slope: 0.7}
    loss:
      class_path: MidpointLoss
      init_args: {width_weight: 0.001}
trainer:
  max_epochs: 16
