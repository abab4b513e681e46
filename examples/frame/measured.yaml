# A frame of two storeys. Stiffnesses in MN/m, each floor's mass in t, the drift in mm.
inputs:
  k1: [3, 5.5]
  k2: [2, 4]
  mass: 1 +- 2%
given: [f1 == 6.16 +- 0.03, f2 == 15.1 +- 0.08]
require: [drift <= 8.5]
