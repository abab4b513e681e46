# An interval neural network.
data:
  class_path: Generated
  init_args:
    problem: Poisson
    n_train: 500
    batch_size: 64
model:
  class_path: INN
  init_args:
    backbone:
      class_path: IntervalDeepONet
      init_args: {activation: torch.nn.ReLU}
trainer:
  max_epochs: 20
