# Interval regression by a convolutional network.
data:
  class_path: Generated
  init_args:
    problem: Reaction
    batch_size: 16
model:
  class_path: Naive
  init_args:
    backbone: ConvNet
trainer:
  max_epochs: 60
