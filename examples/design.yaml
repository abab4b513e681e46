inputs:
  load: [900, 1100]                                # uncertain
  length: 2.0                                      # exact
  modulus: [2.0e11, 2.1e11]
  side: {choose: [0.05, 0.08], tolerance: 0.001}   # its nominal value is chosen
require: [stress <= 60e6, deflection <= 0.01]
minimise: side
