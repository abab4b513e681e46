# From single runs to a one-pass model: a searched surrogate labels its training boxes.
data:
  class_path: Generated
  init_args:
    problem: Oscillator
    n_train: 1000
    augmentation:
      class_path: intervalprop.methods.SearchAugmentation
      init_args:
        boxes: 3000
        backbone:
          class_path: DeepONet
          init_args: {branch: [64, 64], trunk: [64, 64, 64], frequencies: 8}
        search:
          class_path: GradientSearch
          init_args: {starts: 1, samples: 32}
model:
  class_path: Naive
  init_args:
    backbone:
      class_path: DeepONet
      init_args: {branch: [64, 64, 64], trunk: [64, 64, 64], frequencies: 8}
trainer:
  max_epochs: 40
