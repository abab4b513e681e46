# Interval regression, in centre and radius form.
data:
  class_path: Generated
  init_args:
    problem: Diffusion
    n_train: 1000
model:
  class_path: Naive
  init_args:
    backbone:
      class_path: DeepONet
      init_args: {branch: [64, 64], trunk: [64, 64, 64], frequencies: 8}
    optimizer:
      class_path: intervalprop.optim.SOAP
      init_args: {lr: 0.005}
trainer:
  max_epochs: 30
