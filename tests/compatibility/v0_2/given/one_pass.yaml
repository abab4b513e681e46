data:
  class_path: Labelled
  init_args:
    checkpoint: smooth.ckpt
    runs: {class_path: Runs, init_args: {path: runs.csv, outputs: [y, z]}}
    boxes: 200
    steps_per_epoch: 10
model:
  class_path: OnePass
  init_args:
    backbone: {class_path: MLP, init_args: {hidden: [6]}}
trainer:
  max_epochs: 10
