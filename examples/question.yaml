inputs:
  load: 1000 +- 10%
  length: 2000
  side: [65, 67]
  modulus: [200000, 210000]
  strength: [230, 250]        # no input of the model, but a formula names it
units: {stress: MPa}
require: [stress <= strength / 1.5, deflection <= length / 150]
