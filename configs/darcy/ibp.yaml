# Trained through interval bound propagation.
data:
  class_path: Generated
  init_args:
    problem: Darcy
    n_train: 750
model:
  class_path: IBP
  init_args:
    backbone:
      class_path: DeepONet
      init_args:
        branch: [128]
        trunk: [128, 128]
        activation:
          class_path: torch.nn.LeakyReLU
          init_args: {negative_slope: 0.1}
    points_per_step: 256
trainer:
  max_epochs: 20
