# Intervals with scalar outputs, as NAME_lower and NAME_upper. Give --data.path and --data.outputs.
data:
  class_path: Table
  init_args: {intervals: true}
model:
  class_path: Naive
  init_args:
    backbone: MLP
trainer:
  max_epochs: 80
