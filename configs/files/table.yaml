# A network of ordinary runs with scalar outputs. Give --data.path and --data.outputs.
# Its bounds make no allowance for its error; those of `fit RUNS --outputs a,b` do.
data:
  class_path: Table
model:
  class_path: Search
  init_args:
    backbone: MLP
trainer:
  max_epochs: 80
