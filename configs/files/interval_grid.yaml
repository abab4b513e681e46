# A convolutional network of intervals, whose input and output fields share a grid. Give
# --data.path and --data.outputs.
data:
  class_path: Field
  init_args: {intervals: true, batch_size: 16}
model:
  class_path: Naive
  init_args:
    backbone: ConvNet
trainer:
  max_epochs: 60
