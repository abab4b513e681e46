inputs:
  load: 400 +- 10%
  ribs: [1, 3]
  wood: [oak, pine]
  coats: {values: [1, 2.5]}
  span: 2
  gravity: 9.81
integers: [ribs]
outputs: [sag]
function: shelf_solver.solve
