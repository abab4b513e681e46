# The runs that the paper reports as diverging.
problem: poisson
setting: augmented
method: [ibp, inn]
n_train: 500
seed: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]
