data:
  init_args:
    augmentation: KMeansAugmentation
