# The best of a linear model, kriging and a network, by cross-validation, from single runs.
data:
  class_path: Generated
  init_args:
    problem: Poisson
    n_train: 1000
    pointwise: true
model:
  class_path: Auto
