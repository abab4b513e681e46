# Trained through CROWN.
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
        branch: [64]
        trunk: [64, 64, 64]
        features: 32
        frequencies: 12
        activation:
          class_path: torch.nn.LeakyReLU
          init_args: {negative_slope: 0.6}
    points_per_step: 128
trainer:
  max_epochs: 18
