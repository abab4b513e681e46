# CROWN with the midpoint loss.
data:
  class_path: Generated
  init_args:
    problem: Darcy
    n_train: 750
    batch_size: 32
model:
  class_path: CROWN
  init_args:
    backbone:
      class_path: DeepONet
      init_args:
        branch: [128]
        trunk: [128, 128]
        activation:
          class_path: torch.nn.LeakyReLU
          init_args: {negative_slope: 0.1}
    loss:
      class_path: MidpointLoss
      init_args: {width_weight: 0.003}
    points_per_step: 128
trainer:
  max_epochs: 10
