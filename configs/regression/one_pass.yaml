# From single runs to a one-pass model: a searched surrogate labels its training boxes.
data:
  class_path: Generated
  init_args:
    problem: Regression
    n_train: 100
    augmentation:
      class_path: intervalprop.methods.SearchAugmentation
      init_args:
        boxes: 1000
        widest: 0.4
        backbone:
          class_path: MLP
          init_args: {hidden: [16, 16, 16]}
        steps: 300
model:
  class_path: Naive
  init_args:
    backbone:
      class_path: MLP
      init_args: {hidden: [16, 16, 16]}
trainer:
  max_epochs: 20
