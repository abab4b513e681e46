# Least squares. Use it as: fit RUNS --outputs a,b --config files/linear
data:
  class_path: Runs
model:
  class_path: Linear
