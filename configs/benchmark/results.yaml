# The grid behind benchmarks/results.csv.
setting: [ideal, augmented]
method: [naive, ibp, crown, inn, mid_crown, mid_ibp, opt_prop]
seed: [0, 1, 2]
grids:
  - {problem: regression, n_train: 100}
  - {problem: poisson, n_train: 500}
  - {problem: darcy, n_train: 750}
  - {problem: regression, n_train: 10, method: naive}
  - {problem: poisson, n_train: 50, method: naive}
  - {problem: darcy, n_train: 150, method: naive}
  - {problem: regression, n_train: [10, 100], setting: pointwise, method: &own [search, one_pass]}
  - {problem: poisson, n_train: [50, 1000], setting: pointwise, method: *own}
  - {problem: darcy, n_train: [150, 1000], setting: pointwise, method: *own}
  - {problem: &nonlinear [diffusion, oscillator], n_train: [100, 1000], setting: pointwise, method: *own}
  - {problem: *nonlinear, n_train: 100, setting: ideal, method: naive}
  - {problem: *nonlinear, n_train: 1000, setting: ideal}
