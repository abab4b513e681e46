# An overlay for any method's config: train on boxes around grid cells over 50 single runs.
data:
  init_args:
    augmentation: GridAugmentation
    n_points: 50
    n_train: 100
