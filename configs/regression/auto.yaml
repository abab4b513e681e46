# The best of a linear model, kriging and a network, by cross-validation, from single runs.
data:
  class_path: Generated
  init_args:
    problem: Regression
    n_train: 100
    pointwise: true
model:
  class_path: Auto
