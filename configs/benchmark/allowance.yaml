# The grid behind the allowance's table in docs/results.md. Its rows are in benchmarks/results.csv.
seed: [0, 1, 2]
grids:
  - {problem: poisson, n_train: 500, setting: ideal, method: &true [naive, ibp, crown, inn]}
  - {problem: darcy, n_train: 750, setting: ideal, method: *true}
  - {problem: poisson, n_train: 500, setting: augmented, method: &mid [mid_ibp, mid_crown]}
  - {problem: darcy, n_train: 750, setting: augmented, method: *mid}
