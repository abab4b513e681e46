# From single runs to a one-pass model: a searched surrogate labels its training boxes.
data:
  class_path: Generated
  init_args:
    problem: Diffusion
    n_train: 1000
    augmentation:
      class_path: intervalprop.methods.SearchAugmentation
      init_args:
        boxes: 2000
        widest: 1.2
        cutoff: 0.01
        search:
          class_path: GradientSearch
          init_args: {starts: 0}
model:
  class_path: Naive
  init_args:
    backbone:
      class_path: DeepONet
      init_args: {branch: [64, 64], trunk: [64, 64, 64], frequencies: 8}
    optimizer:
      class_path: intervalprop.optim.SOAP
      init_args: {lr: 0.005}
trainer:
  max_epochs: 30
