seed_everything: 0
trainer:
  devices: 1
  max_epochs: 200
  num_sanity_val_steps: 0
  log_every_n_steps: 1
  enable_model_summary: false
model:
  class_path: intervalprop.methods.Auto
  init_args:
    candidates: null
    caution: 3.0
data:
  class_path: intervalprop.data.Runs
  init_args:
    path: shelf.csv
    outputs: sag
    inputs: null
    coordinates: null
    channel_axis: null
    integers: ribs
    encoding: null
    sentinels: null
    val_share: 0.0
    test_share: 0.0
    n_train: null
    augmentation: null
    n_points: null
    batch_size: 128
    steps_per_epoch: 50
    seed: null
