# Trained through interval bound propagation.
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
          init_args: {negative_slope: 0.1}
trainer:
  max_epochs: 30
