# Trained through CROWN.
data:
  class_path: Generated
  init_args:
    problem: Poisson
    n_train: 500
    batch_size: 32
    steps_per_epoch: 62
model:
  class_path: CROWN
  init_args:
    backbone:
      class_path: DeepONet
      init_args:
        branch: [64, 64, 64]
        activation:
          class_path: torch.nn.LeakyReLU
          init_args: {negative_slope: 0.6}
    optimizer:
      class_path: intervalprop.optim.SOAP
      init_args: {lr: 0.005}
trainer:
  max_epochs: 18
