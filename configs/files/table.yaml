# A network of ordinary runs with scalar outputs. Give --data.path and --data.outputs.
data:
  class_path: Table
model:
  class_path: Search
  init_args:
    backbone: MLP
trainer:
  max_epochs: 80
