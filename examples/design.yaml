inputs:
  load: [900, 1100]                        # uncertain
  length: 2000                             # exact
  modulus: [200000, 210000]
  side: {choose: [50, 80], tolerance: 1}   # its nominal value is chosen
require: [stress <= 70, deflection <= 11]
minimise: side
