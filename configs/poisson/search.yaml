# A surrogate of single runs, searched by gradient ascent.
data:
  class_path: Generated
  init_args:
    problem: Poisson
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
      init_args: {starts: 1, samples: 32}
    optimizer:
      class_path: intervalprop.optim.SOAP
      init_args: {lr: 0.005}
trainer:
  max_epochs: 30
