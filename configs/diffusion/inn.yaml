# An interval neural network.
data:
  class_path: Generated
  init_args:
    problem: Diffusion
    n_train: 1000
    batch_size: 64
model:
  class_path: INN
  init_args:
    backbone:
      class_path: IntervalDeepONet
      init_args:
        branch: [64, 64]
        trunk: [64, 64, 64]
        frequencies: 8
        activation: torch.nn.ReLU
trainer:
  max_epochs: 20
