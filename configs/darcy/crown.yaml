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
        branch: [128]
        trunk: [128, 128]
        features: 32
        frequencies: 12
        activation:
          class_path: torch.nn.LeakyReLU
          init_args: {negative_slope: 0.1}
    points_per_step: 128
    optimizer:
      class_path: intervalprop.optim.SOAP
      init_args: {lr: 0.02}
trainer:
  max_epochs: 14
