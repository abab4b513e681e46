# Trains on a Python function. Run it from this folder, where beam.py lies.
data:
  class_path: Generated
  init_args:
    problem:
      class_path: Simulator
      init_args:
        function: beam.cantilever
        ranges:
          load: [500, 1500]
          length: [1.5, 2.5]
          side: [0.05, 0.08]
          modulus: [1.9e+11, 2.2e+11]
        outputs: [deflection, stress]
        splits: [300, 50, 50]
model:
  class_path: Search
  init_args:
    backbone: MLP
