# The best of a linear model, kriging and a network, by cross-validation. `fit RUNS` uses this config.
data:
  class_path: Runs
model:
  class_path: Auto
# Only a file of intervals trains for epochs, or --one-pass.
trainer:
  max_epochs: 200
