# From single runs to a one-pass model: a searched surrogate labels its training boxes.
data:
  class_path: Generated
  init_args:
    problem: Poisson
    n_train: 1000
    augmentation:
      class_path: intervalprop.methods.SearchAugmentation
      init_args:
        boxes: 1000
        widest: 0.6
        steps: 1500
        search:
          class_path: GradientSearch
          init_args: {starts: 0}
model:
  class_path: Naive
  init_args:
    backbone: DeepONet
    optimizer:
      class_path: intervalprop.optim.SOAP
      init_args: {lr: 0.005}
trainer:
  max_epochs: 24
