# Kriging. Use it as: fit RUNS --outputs a,b --config files/kriging
data:
  class_path: Runs
model:
  class_path: Kriging
