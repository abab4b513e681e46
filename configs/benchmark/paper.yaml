# The paper's full grid: 1,680 runs.
setting: [ideal, augmented]
method: [naive, ibp, crown, inn, mid_crown, mid_ibp, opt_prop]
seed: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]
grids:
  - {problem: regression, n_train: [10, 25, 50, 100]}
  - {problem: poisson, n_train: [50, 100, 250, 500]}
  - {problem: darcy, n_train: [150, 250, 500, 750]}
