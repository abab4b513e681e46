"""Bounds with `given`, beside dense sampling of the true function over the true region.

python benchmarks/conditions.py

Each model has 12 runs an input. "Width" is the greatest over the outputs, and "ranges" that over
the inputs' remaining ranges. "Short" is the most by which any of them misses the samples.
"""

import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from numpy import exp, hypot, pi, sin, sqrt
from scipy.stats import qmc

import intervalprop

Values = dict[str, np.ndarray]
SAMPLES = 4_000_000


@dataclass(frozen=True)
class Case:
    """`onto` puts samples on the equalities, and `holds` tells which meet all else."""

    name: str
    solve: Callable[..., Values]
    inputs: dict[str, tuple[float, float]]
    given: list[str]
    holds: Callable[..., Any] = lambda **_: True
    onto: Callable[..., Values] = lambda **_: {}
    tied_runs: bool = False

    def placed(self, shares: np.ndarray, tied: bool) -> pd.DataFrame:
        low, high = np.transpose([*self.inputs.values()])
        x = pd.DataFrame(low + shares * (high - low), columns=list(self.inputs))
        x = x.assign(**self.onto(**x)) if tied else x
        x = x[((x >= low - 1e-12) & (x <= high + 1e-12)).all(axis=1)]
        return x.assign(**self.solve(**{name: x[name].to_numpy() for name in x}))


def laminate(a: Any, b: Any, c: Any, d: Any) -> Values:
    return {
        "stiffness": 140 * a + 10 * b + 25 * (c + d),
        "strain": 1 / (0.3 + 2 * a + c * d + b / 4),
    }


def frame(k1: Any, k2: Any, mass: Any) -> Values:
    half, product = (k1 + 2 * k2) / 2 / mass, k1 * k2 / mass**2
    low, high = (sqrt(half + sign * sqrt(half**2 - product)) / 2 / pi for sign in (-1, 1))
    return {"f1": low, "f2": high, "drift": 1e3 * (2 / k1 + 1 / k2)}


def tube(inner: Any, outer: Any, load: Any) -> Values:
    return {
        "stress": 32 * load * outer / pi / (outer**4 - inner**4 / 2),
        "area": outer**2 - inner**2,
    }


def beam(modulus: Any, depth: Any, load: Any) -> Values:
    return {"frequency": sqrt(modulus) * depth, "sag": load / modulus / depth**3}


SHARES = dict.fromkeys("abcd", (0.1, 0.4))
FRAME = {"k1": (3000, 6000), "k2": (2000, 4000), "mass": (0.95, 1.05)}
UNIT = dict.fromkeys("ab", (-1, 1))
CASES = [
    *(
        Case(
            name,
            laminate,
            SHARES,
            ["a + b + c + d == 1"],
            onto=lambda a, b, c, **_: {"d": 1 - a - b - c},
            tied_runs=tied,
        )
        for name, tied in (("shares", False), ("shares, tied runs", True))
    ),
    Case(
        "tube",
        tube,
        {"inner": (16, 22), "outer": (20, 26), "load": (1e3, 2e3)},
        ["inner <= outer - 2"],
        lambda inner, outer, **_: inner <= outer - 2,
    ),
    Case(
        "direction",
        lambda a, b, c: {"y": c * (a + 2 * b) + a * b},
        UNIT | {"c": (1, 2)},
        ["a^2 + b^2 == 0.81"],
        onto=lambda a, b, **_: {
            "a": 0.9 * a / hypot(a, b + 1e-300),
            "b": 0.9 * b / hypot(a, b + 1e-300),
        },
    ),
    Case(
        "two pieces",
        lambda a, b: {"y": exp(-a * a) + b / 3},
        UNIT,
        ["abs(a - b) >= 1.2"],
        lambda a, b, **_: abs(a - b) >= 1.2,
    ),
    Case(
        "volume",
        lambda w, h, span: {"sag": span**3 / w / h**3},
        {"w": (1, 2), "h": (1, 2), "span": (9, 11)},
        ["w * h == 2.4", "span <= 8 + 1.6 * h"],
        lambda h, span, **_: span <= 8 + 1.6 * h,
        lambda h, **_: {"w": 2.4 / h},
    ),
    Case(
        "beam",
        beam,
        {"modulus": (0.8, 1.2), "depth": (0.97, 1.03), "load": (1, 2)},
        ["0.98 <= frequency <= 1.02"],
        lambda frequency, **_: abs(frequency - 1) <= 0.02,
    ),
    Case(
        "frame",
        frame,
        FRAME,
        ["f1 == 6.16 +- 0.06", "f2 == 15.1 +- 0.15"],
        lambda f1, f2, **_: (abs(f1 - 6.16) <= 0.06) & (abs(f2 - 15.1) <= 0.15),
    ),
    Case(
        "either side",
        lambda r, z: {"gain": 1 / hypot(1 - r * r, 2 * z * r), "power": r * r * z},
        {"r": (0.6, 1.3), "z": (0.35, 0.45)},
        ["1.3 <= gain <= 1.34"],
        lambda gain, **_: abs(gain - 1.32) <= 0.02,
    ),
    Case(
        "wall",
        lambda k, h, q, t: {"face": 20 + q / h, "core": 20 + q / h + q * t / k * (1 + sin(k) / 9)},
        {"k": (1, 2), "h": (8, 20), "q": (400, 600), "t": (0.09, 0.11)},
        ["55 <= face <= 58", "88 <= core <= 92", "q >= 30 * h"],
        lambda face, core, q, h, **_: (
            (abs(face - 56.5) <= 1.5) & (abs(core - 90) <= 2) & (q >= 30 * h)
        ),
    ),
]


def measure(case: Case, seed: int) -> dict[str, Any]:
    size = len(case.inputs)
    count = 12 * size
    shares = qmc.LatinHypercube(size, seed=seed).random(count * (3 if case.tied_runs else 1))
    runs = case.placed(shares, case.tied_runs)[:count]
    outputs = [it for it in runs if it not in case.inputs]
    model, start = intervalprop.fit(runs, outputs, list(case.inputs)), time.perf_counter()
    bounds = model.propagate(case.inputs, given=case.given)
    found, seconds = bounds.to_frame().iloc[0], time.perf_counter() - start
    true = case.placed(
        np.random.default_rng(0).uniform(-0.05, 1.05, (SAMPLES, size)).clip(0, 1), True
    )
    true = true[np.broadcast_to(case.holds(**true), len(true))]
    widths, short = {}, 0.0
    for name in true:
        low, high = (
            found[f"{name}{'_given' * (name in case.inputs)}_{it}"] for it in ("lower", "upper")
        )
        widths[name] = (high - low) / np.ptp(true[name])
        short = max(
            short, max(low - true[name].min(), true[name].max() - high) / np.ptp(true[name])
        )
    return {
        "case": case.name,
        "measured": any(name in it for it in case.given for name in outputs if name != "y"),
        "seed": seed,
        "width": max(widths[it] for it in outputs),
        "ranges": max(widths[it] for it in case.inputs),
        "short": short,
        "flags": " ".join(name for name, it in bounds.flags.items() if it[0]),
        "seconds": seconds,
    }


if __name__ == "__main__":
    torch.set_num_threads(1)
    warnings.simplefilter("ignore")
    seeds = range(int(sys.argv[1]) if sys.argv[1:] else 3)
    table = pd.DataFrame(measure(case, seed) for case in CASES for seed in seeds)
    print(table.to_string(float_format="{:.4g}".format))
    table.to_csv(Path(__file__).with_suffix(".csv"), index=False, float_format="%.4g")
