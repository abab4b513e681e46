# An interval neural network.
data:
  class_path: Generated
  init_args:
    problem: Regression
    n_train: 100
model:
  class_path: INN
  init_args:
    backbone:
      class_path: IntervalMLP
      init_args: {hidden: [16, 16, 16]}
trainer:
  max_epochs: 20
