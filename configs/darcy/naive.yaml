# Interval regression, in centre and radius form.
data:
  class_path: Generated
  init_args:
    problem: Darcy
    n_train: 750
    batch_size: 64
model:
  class_path: Naive
  init_args:
    backbone:
      class_path: DeepONet
      init_args: {branch: [64], trunk: [64, 64, 64], features: 32, frequencies: 12}
    points_per_step: 512
    optimizer:
      class_path: intervalprop.optim.SOAP
      init_args: {lr: 0.01}
trainer:
  max_epochs: 38
