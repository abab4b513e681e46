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
          length: [1500, 2500]
          side: [50, 80]
          modulus: [190000, 220000]
        outputs: [deflection, stress]
        splits: [300, 50, 50]
model:
  class_path: Search
  init_args:
    backbone: MLP
