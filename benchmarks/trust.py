"""Check the search on functions of known range, and the certificates and calibration built on it.

python benchmarks/trust.py
"""

import math

import numpy as np
import pandas as pd
import torch
from runs import fit, scratch, write_checks

import intervalprop
from intervalprop.data import Generated
from intervalprop.interval import Interval
from intervalprop.model.calibration import conformal_margin
from intervalprop.problems import Oscillator

Rows = list[tuple[str, float, float]]

# The function, its box and its range. The cantilever is an example of PyUncertainNumber's.
CASES = {
    "parabola": (lambda x: x * (1 - x), [(0, 1)], (0, 0.25)),
    "Booth": (lambda x, y: (x + 2 * y - 7) ** 2 + (2 * x + y - 5) ** 2, [(-10, 10)] * 2, (0, 2594)),
    "sines": (
        lambda x: -sum(k * x * np.sin(k * (x - 3) / 3) for k in range(1, 6)),
        [(-10, 10)],
        (-55.58725, 33.39020),
    ),
    "cantilever": (
        lambda length, inertia, force, modulus: force * length**3 / (3e6 * modulus * inertia),
        [(9.95, 10.05), (3.861591e-4, 5.213425e-4), (11, 37), (200, 220)],
        (0.0314916, 0.1620998),
    ),
}


def known_ranges() -> Rows:
    rows = []
    for name, (function, box, (least, most)) in CASES.items():
        lower, upper = np.transpose(box)
        x = np.random.default_rng(1).uniform(lower, upper, (1000, len(box)))
        pd.DataFrame(x).add_prefix("x").assign(y=function(*x.T)).to_csv("runs.csv", index=False)
        model = intervalprop.load(fit("files/table --data.path runs.csv --data.outputs y"))
        bounds = model.propagate([lower], [upper])
        error = max(abs(bounds.lower.item() - least), abs(bounds.upper.item() - most))
        rows.append(
            (f"{name}: error of the worse end, % of the range", 100 * error / (most - least), 3)
        )
    return rows


def oscillator() -> Rows:
    model = intervalprop.load(fit("oscillator/search --model.coverage 0"))
    test = Generated(Oscillator(splits=(1, 1, 600))).splits.test
    some = model.propagate(test.x.lower[:50], test.x.upper[:50], certify=True)
    ratio = (some.certified_upper - some.certified_lower) / (some.upper - some.lower)
    rows = [
        ("oscillator: certified over searched width, mean of 50 boxes", ratio.mean().item(), 1.1)
    ]

    bounds, held = model.propagate(test.x.lower, test.x.upper), 100
    predicted, scale = Interval(bounds.lower, bounds.upper), torch.ones(64)
    torch.manual_seed(0)
    for scope in ("point", "field"):
        for coverage in (0.9, 0.95):
            rates = []
            for _ in range(200):
                known, new = torch.randperm(len(test)).split([held, len(test) - held])
                margin = conformal_margin(predicted[known], test.y[known], coverage, scope, scale)
                inside = predicted[new].contains(test.y[new], margin)
                rates.append((inside.all(1) if scope == "field" else inside).double().mean().item())
            mean, theory = np.mean(rates), math.ceil((held + 1) * coverage) / (held + 1)
            quantity = (
                f"oscillator, {coverage:.0%} per {scope}: standard errors between the enclosure "
                f"over 200 splits ({mean:.4f}) and theory ({theory:.4f})"
            )
            rows.append((quantity, abs(mean - theory) / (np.std(rates) / math.sqrt(200)), 3))
    return rows


if __name__ == "__main__":
    with scratch():
        rows = known_ranges() + oscillator()
    write_checks("trust.csv", rows)
