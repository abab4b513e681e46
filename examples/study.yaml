inputs:
  load: [900, 1100]
  length: 2000
  side: 66 +/- 1
  modulus: [200000, 210000]
outputs: [deflection, stress]
function: beam.cantilever   # or a program, such as command: [ccx, job]
