# A surrogate of single runs, searched by gradient ascent.
data:
  class_path: Generated
  init_args:
    problem: Regression
    n_train: 100
    pointwise: true
model:
  class_path: Search
  init_args:
    backbone:
      class_path: MLP
      init_args: {hidden: [16, 16, 16]}
trainer:
  max_epochs: 10
