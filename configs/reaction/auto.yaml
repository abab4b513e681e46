# The best of a linear model, kriging and a network, by cross-validation, from single runs.
data:
  class_path: Generated
  init_args:
    problem: Reaction
    n_train: 800
    pointwise: true
model:
  class_path: Auto
