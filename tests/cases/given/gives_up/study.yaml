inputs:
  conductivity: [0.01, 100]
  source: [0.5, 1.5]
outputs: [rise]
budget: 40
