data:
  class_path: Generated
  init_args:
    problem: Poisson
    n_train: 500
model:
  class_path: Naive
  init_args:
    backbone: DeepONet
trainer:
  max_epochs: 40
