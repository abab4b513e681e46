# Trained through CROWN.
data:
  class_path: Generated
  init_args:
    problem: Diffusion
    n_train: 1000
    batch_size: 32
model:
  class_path: CROWN
  init_args:
    backbone:
      class_path: DeepONet
      init_args:
        branch: [64, 64]
        trunk: [64, 64, 64]
        frequencies: 8
        activation:
          class_path: torch.nn.LeakyReLU
          init_args: {negative_slope: 0.1}
trainer:
  max_epochs: 14
