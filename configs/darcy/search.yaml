# A surrogate of single runs, searched by gradient ascent.
data:
  class_path: Generated
  init_args:
    problem: Darcy
    n_train: 1000
    pointwise: true
model:
  class_path: Search
  init_args:
    backbone:
      class_path: DeepONet
      init_args: {branch: [64, 64], trunk: [64, 64, 64]}
    engine:
      class_path: GradientSearch
      init_args: {starts: 0}
    points_per_step: 512
trainer:
  max_epochs: 36
