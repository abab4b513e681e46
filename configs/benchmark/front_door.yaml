# The grid behind benchmarks/front_door.csv.
setting: pointwise
method: auto
seed: 0
grids:
  - {problem: poisson, n_train: 50}
  - {problem: [darcy, diffusion, oscillator], n_train: 1000}
