# A convolutional network of ordinary runs, whose input and output fields share a grid. Give
# --data.path and --data.outputs. For rows that are intervals, use files/interval_grid.
data:
  class_path: Field
  init_args: {batch_size: 16}
model:
  class_path: Search
  init_args:
    backbone: ConvNet
    engine:
      class_path: GradientSearch
      init_args: {starts: 0, samples: 1, tolerance: 0.001}
trainer:
  max_epochs: 60
