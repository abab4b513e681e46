"""Spread a load over a string so that its worst-case deflection is least, by gradient descent.

The load must have a mean of 0.5, and is only known to within 0.1 at each of 100 points.
"""

import numpy as np
import torch

import intervalprop
from intervalprop.problems import Poisson

string = Poisson()
loads = string.sample_points(np.random.default_rng(0), 100)
model = intervalprop.fit({"load": loads, "deflection": string.solve(loads)}, "deflection")

position = torch.from_numpy(string.sensor_positions())
shapes = torch.cos(torch.pi * torch.arange(1, 5)[:, None] * position)
weights = torch.zeros(4, dtype=torch.float64, requires_grad=True)
optimizer = torch.optim.Adam([weights], lr=0.05)

for step in range(40):
    load = 0.5 + 0.5 * weights.tanh() @ (shapes - shapes.mean(1, keepdim=True))
    bounds = model.propagate(load - 0.1, load + 0.1)
    worst = torch.maximum(bounds.upper, -bounds.lower).max()
    optimizer.zero_grad()
    worst.backward()
    optimizer.step()
    if step in (0, 39):
        print(f"Step {step}: the deflection is at most {worst.item():.2f}")
