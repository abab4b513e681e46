# Interval regression, in centre and radius form.
data:
  class_path: Generated
  init_args:
    problem: Regression
    n_train: 100
model:
  class_path: Naive
  init_args:
    backbone:
      class_path: MLP
      init_args: {hidden: [16, 16, 16]}
trainer:
  max_epochs: 20
