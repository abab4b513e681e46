# Kriging, from single runs.
data:
  class_path: Generated
  init_args:
    problem: Oscillator
    n_train: 1000
    pointwise: true
model:
  class_path: Kriging
