# An interval neural network.
data:
  class_path: Generated
  init_args:
    problem: Darcy
    n_train: 750
    batch_size: 64
model:
  class_path: INN
  init_args:
    backbone:
      class_path: IntervalDeepONet
      init_args: {branch: [128], trunk: [128, 128], activation: torch.nn.ReLU}
    points_per_step: 256
trainer:
  max_epochs: 20
