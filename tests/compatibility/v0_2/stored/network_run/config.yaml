seed_everything: 0
trainer:
  devices: 1
  max_epochs: 10
  num_sanity_val_steps: 0
  log_every_n_steps: 1
  enable_model_summary: false
model:
  class_path: intervalprop.methods.Search
  init_args:
    backbone:
      class_path: intervalprop.backbones.MLP
      init_args:
        hidden:
        - 6
        activation: null
        gain: 1.0
    engine:
      class_path: intervalprop.propagation.GradientSearch
      init_args:
        starts: 4
        samples: 128
        steps: 100
        tolerance: 0.0001
    cutoff: 0.003
    optimizer:
      class_path: intervalprop.optim.SOAP
      init_args:
        lr: 0.01
        betas:
        - 0.95
        - 0.99
        weight_decay: 0.0
        refresh: 20
    points_per_step: 1024
data:
  class_path: intervalprop.data.Table
  init_args:
    path: runs.csv
    outputs: y,z
    inputs: null
    intervals: false
    val_share: 0.1
    test_share: 0.1
    encoding: null
    n_train: null
    augmentation: null
    n_points: null
    batch_size: 128
    steps_per_epoch: 10
    seed: null
