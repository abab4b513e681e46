"""Bounds of `fit RUNS` from smooth input fields, on boxes that widen every sensor.

python benchmarks/input_fields.py
"""

import itertools
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

import intervalprop
from intervalprop.problems import Darcy, Poisson, Reaction
from intervalprop.problems.problem import Array


@dataclass(frozen=True, kw_only=True)
class Helmholtz(Poisson):
    """`g'' + wavenumber^2 g = 20 u`."""

    wavenumber: float

    def assemble(self) -> tuple[Array, Array]:
        poisson, offset = super().assemble()
        shift = self.wavenumber**2 / 20 * np.eye(self.sensors)
        return np.linalg.inv(np.linalg.inv(poisson) + shift), offset


@dataclass(frozen=True, kw_only=True)
class Cooling(Poisson):
    """A stream that gains heat `exp(u / 2)` and loses `g^2`, marched along its length."""

    def solve(self, x: Array) -> Array:
        steps = itertools.accumulate(
            x.T, lambda g, u: g + 0.05 * (np.exp(u / 2) - g**2), initial=1.0
        )
        return np.stack(list(steps)[1:], axis=1)

    def bounds(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        return self.solve(lower), self.solve(upper)


PROBLEMS = {
    "Darcy": (Darcy(), 200),
    "reaction": (Reaction(), 800),
    "a cooling stream": (Cooling(), 300),
    "Helmholtz, 2 waves": (Helmholtz(wavenumber=14, length=0.2), 200),
    "Helmholtz, 9 waves": (Helmholtz(wavenumber=58, length=0.2), 200),
}


def scored(name: str, seed: int) -> dict[str, Any]:
    torch.set_num_threads(1)
    warnings.simplefilter("ignore")
    (problem, runs), rng = PROBLEMS[name], np.random.default_rng(seed)
    x = problem.sample_points(rng, runs)
    table = {"f": x, "u": problem.solve(x), "points": problem.coordinates()}
    model = intervalprop.fit(table, "u", coordinates="points")
    lower, upper = problem.bounds(*(boxes := problem.sample_boxes(rng, 20)))
    found, width = model.propagate(*boxes), upper - lower
    slack = 1e-3 * width
    return {
        "problem": name,
        "runs": runs,
        "seed": seed,
        "model": model.surrogate.fits[0].model,
        "estimate": np.median((found.estimate_upper - found.estimate_lower) / width),
        "width": np.median((found.upper - found.lower) / width),
        "enclosed": np.mean((found.lower <= lower + slack) & (found.upper >= upper - slack)),
        "flagged": np.any(list(found.flags.values()), axis=0).mean(),
    }


if __name__ == "__main__":
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        cells = zip(*itertools.product(PROBLEMS, range(3)), strict=True)
        results = pd.DataFrame(pool.map(scored, *cells))
    results.to_csv(Path(__file__).with_suffix(".csv"), index=False, float_format="%.4g")
    print(results.to_string())
