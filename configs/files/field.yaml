# A network of ordinary runs whose outputs are fields. Give --data.path and --data.outputs.
data:
  class_path: Field
model:
  class_path: Search
  init_args:
    backbone:
      class_path: DeepONet
      init_args: {branch: [64, 64, 64], trunk: [128, 128], features: 96, frequencies: 8}
    engine:
      class_path: GradientSearch
      init_args: {starts: 2}
trainer:
  max_epochs: 80
