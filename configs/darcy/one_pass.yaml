# From single runs to a one-pass model: a searched surrogate labels its training boxes.
data:
  class_path: Generated
  init_args:
    problem: Darcy
    n_train: 1000
    augmentation:
      class_path: intervalprop.methods.SearchAugmentation
      init_args:
        boxes: 600
        widest: 0.6
        steps: 1800
        search:
          class_path: GradientSearch
          init_args: {starts: 0}
model:
  class_path: Naive
  init_args:
    backbone:
      class_path: DeepONet
      init_args: {branch: [128], trunk: [128, 128]}
    points_per_step: 512
    optimizer:
      class_path: intervalprop.optim.SOAP
      init_args: {lr: 0.005}
trainer:
  max_epochs: 28
