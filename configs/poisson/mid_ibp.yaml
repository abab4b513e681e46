# IBP with the midpoint loss.
data:
  class_path: Generated
  init_args:
    problem: Poisson
    n_train: 500
    steps_per_epoch: 70
model:
  class_path: IBP
  init_args:
    backbone:
      class_path: DeepONet
      init_args:
        branch: [64]
        activation:
          class_path: torch.nn.LeakyReLU
          init_args: {negative_slope: 0.1}
    loss:
      class_path: MidpointLoss
      init_args: {width_weight: 0.001}
trainer:
  max_epochs: 16
