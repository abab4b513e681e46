# A convolutional network of single runs, searched over each box.
data:
  class_path: Generated
  init_args:
    problem: Reaction
    pointwise: true
    batch_size: 16
model:
  class_path: Search
  init_args:
    backbone: ConvNet
    engine:
      class_path: GradientSearch
      init_args: {starts: 0, samples: 1, tolerance: 0.001}
trainer:
  max_epochs: 60
