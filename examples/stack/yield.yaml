# The same parts as they are made. The housing's mean drifts as the tool wears.
inputs:
  housing: {distribution: normal, mean: [19.99, 20.01], sd: 0.02}
  bearing: N(4.5, 0.01)
  spacer: N(4.5, 0.01)
  gear: {distribution: triangular, lower: 10.8, upper: 10.9}
require: [0.03 <= gap <= 0.3]
allowed_probability: 1e-3
