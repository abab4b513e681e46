# Three parts in a housing, in mm, each anywhere within its tolerance.
inputs:
  housing: 20 +- 0.06
  bearing: 4.5 +- 0.03
  spacer: 4.5 +- 0.03
  gear: 10.85 +- 0.05
require: [0.03 <= gap <= 0.3]
