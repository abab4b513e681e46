# An overlay for any method's config: train on boxes around k-means clusters of 1,000 single runs.
data:
  init_args:
    augmentation: KMeansAugmentation
    n_train: 750
