# Intervals whose outputs are fields, as NAME_lower and NAME_upper. Give --data.path and --data.outputs.
data:
  class_path: Field
  init_args: {intervals: true}
model:
  class_path: Naive
  init_args:
    backbone:
      class_path: DeepONet
      init_args: {branch: [64, 64, 64], trunk: [128, 128], features: 96, frequencies: 8}
    optimizer:
      class_path: intervalprop.optim.SOAP
      init_args: {lr: 0.005}
trainer:
  max_epochs: 80
