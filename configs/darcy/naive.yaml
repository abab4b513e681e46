# Interval regression, in centre and radius form.
data:
  class_path: Generated
  init_args:
    problem: Darcy
    n_train: 750
    batch_size: 48
    steps_per_epoch: 66
model:
  class_path: Naive
  init_args:
    backbone:
      class_path: DeepONet
      init_args: {branch: [128], trunk: [128, 128], features: 32, frequencies: 12}
    points_per_step: 512
    optimizer:
      class_path: intervalprop.optim.SOAP
      init_args: {lr: 0.005, betas: [0.98, 0.95], refresh: 40}
trainer:
  max_epochs: 24
