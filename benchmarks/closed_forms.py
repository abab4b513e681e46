"""Small design problems whose true ranges, drivers and optima are known."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import hypot, log, pi

Array = np.ndarray


@dataclass(frozen=True)
class Case:
    """The outputs are monotone in every input but the `curved` ones.

    `limits` are an output, 1 for an upper limit or -1 for a lower, and a value. `design` gives
    each input as `intervalprop.design` takes it, and `objective` is the output to minimise.
    """

    function: Callable[..., dict[str, Array]]
    ranges: dict[str, tuple[float, float]]
    limits: list[tuple[str, int, float]]
    design: dict[str, Any]
    objective: str
    curved: tuple[str, ...] = ()

    @property
    def requirements(self) -> list[str]:
        return [f"{name} {'<=' if sign > 0 else '>='} {value}" for name, sign, value in self.limits]

    def solve(self, x: Array) -> dict[str, Array]:
        return self.function(*np.moveaxis(x, -1, 0))

    def bounds(self, lower: Array, upper: Array) -> dict[str, tuple[Array, Array]]:
        axes = [np.linspace(0, 1, 21 if name in self.curved else 2) for name in self.ranges]
        shares = np.array(list(itertools.product(*axes)))
        found = self.solve(lower[:, None] + shares * (upper - lower)[:, None])
        return {name: (values.min(1), values.max(1)) for name, values in found.items()}

    def margins(self, lower: Array, upper: Array) -> Array:
        """`[limits, boxes]`."""
        true = self.bounds(lower, upper)
        return np.array(
            [sign * (value - true[name][sign > 0]) for name, sign, value in self.limits]
        )

    def optimum(self) -> float:
        """By ever finer grids on the nominal values."""
        chosen = {k: it for k, it in self.design.items() if isinstance(it, dict)}
        allowed = np.array([it["choose"] for it in chosen.values()], dtype=float).T
        low, high = allowed
        for _ in range(12):
            grid = np.array(list(itertools.product(*np.linspace(low, high, 31).T)))
            box = self._boxes(dict(zip(chosen, grid.T, strict=True)), len(grid))
            cost = np.where(
                (self.margins(*box) >= 0).all(0), self.bounds(*box)[self.objective][1], np.inf
            )
            best, reach = grid[cost.argmin()], (high - low) / 4
            low, high = np.clip([best - reach, best + reach], *allowed)
        return float(cost.min())

    def _boxes(self, nominal: dict[str, Array], count: int) -> Array:
        ends = np.empty((2, count, len(self.ranges)))
        for index, name in enumerate(self.ranges):
            given = self.design[name]
            if name in nominal:
                given = nominal[name] + np.array([[-1], [1]]) * given["tolerance"]
            ends[..., index] = np.reshape(given, (2, -1)) if np.ndim(given) else given
        return ends


def vessel(p: Array, r: Array, t: Array) -> dict[str, Array]:
    return {"hoop": p * r / t, "mass": 7850 * pi * t * (2 * r + t)}


def cantilever(load: Array, modulus: Array, width: Array, depth: Array) -> dict[str, Array]:
    stress = hypot(6 * load / (width * depth**2), 3 * load / (width**2 * depth))
    sag = 4 * load / (modulus * width * depth**3)
    return {"stress": stress / 1e6, "sag": 1e3 * sag, "area": 1e4 * width * depth}


def column(load: Array, length: Array, modulus: Array, d: Array, t: Array) -> dict[str, Array]:
    area, inertia = pi * t * (d - t), pi * (d**4 - (d - 2 * t) ** 4) / 64
    return {"factor": pi**2 * modulus * inertia / (length**2 * load), "mass": 7850 * area * length}


def spring(load: Array, wire: Array, coil: Array, turns: Array) -> dict[str, Array]:
    index = coil / wire
    wahl = (4 * index - 1) / (4 * index - 4) + 0.615 / index
    return {
        "shear": wahl * 8 * load * coil / (pi * wire**3),
        "travel": 8 * load * coil**3 * turns / (79e3 * wire**4),
        "volume": pi**2 / 4 * wire**2 * coil * (turns + 2),
    }


def truss(load: Array, span: Array, height: Array, d: Array) -> dict[str, Array]:
    length, area = hypot(span, height), pi * d * 2.5
    stress = load * length / (2 * height * area)
    buckling = pi**2 * 210e3 * (d**2 + 2.5**2) / (8 * length**2)
    return {"stress": stress, "usage": stress / buckling, "mass": 2 * 7.85e-6 * area * length}


def pipe(rise: Array, film: Array, conductivity: Array, radius: Array) -> dict[str, Array]:
    """The loss peaks at the critical radius of the insulation."""
    resistance = log(radius / 0.004) / conductivity + 1 / (film * radius)
    loss = 2 * pi * rise / resistance
    return {"skin": loss / (2 * pi * radius * film), "loss": loss}


def mount(speed: Array, stiffness: Array, damping: Array) -> dict[str, Array]:
    """The amplitude peaks at resonance."""
    amplitude = 1 / hypot(stiffness - speed**2, damping * speed)
    return {"amplitude": amplitude, "force": amplitude * hypot(stiffness, damping * speed)}


def _choose(low: float, high: float, tolerance: float) -> dict[str, Any]:
    return {"choose": [low, high], "tolerance": tolerance}


CASES = [
    Case(
        vessel,
        {"p": (1, 3), "r": (0.4, 0.6), "t": (0.005, 0.02)},
        [("hoop", 1, 100)],
        {"p": [1.5, 2.5], "r": 0.5, "t": _choose(0.006, 0.018, 0.0005)},
        "mass",
    ),
    Case(
        cantilever,
        {
            "load": (600, 1400),
            "modulus": (1.8e11, 2.2e11),
            "width": (0.02, 0.05),
            "depth": (0.03, 0.08),
        },
        [("stress", 1, 120), ("sag", 1, 5)],
        {
            "load": [900, 1100],
            "modulus": [1.9e11, 2.1e11],
            "width": _choose(0.022, 0.048, 0.0005),
            "depth": _choose(0.033, 0.077, 0.0005),
        },
        "area",
    ),
    Case(
        column,
        {
            "load": (2e4, 5e4),
            "length": (2, 3),
            "modulus": (1.9e11, 2.2e11),
            "d": (0.04, 0.09),
            "t": (0.002, 0.006),
        },
        [("factor", -1, 3)],
        {
            "load": [3e4, 4e4],
            "length": [2.45, 2.55],
            "modulus": [2e11, 2.1e11],
            "d": _choose(0.045, 0.075, 0.0005),
            "t": _choose(0.0025, 0.0055, 0.0002),
        },
        "mass",
    ),
    Case(
        spring,
        {"load": (150, 350), "wire": (2.5, 5), "coil": (20, 45), "turns": (4, 14)},
        [("shear", 1, 500), ("travel", -1, 22)],
        {
            "load": [220, 260],
            "wire": _choose(2.7, 4.8, 0.03),
            "coil": _choose(22, 43, 0.3),
            "turns": [7.9, 8.1],
        },
        "volume",
    ),
    Case(
        truss,
        {"load": (1e5, 2e5), "span": (600, 900), "height": (350, 1000), "d": (25, 70)},
        [("stress", 1, 400), ("usage", 1, 0.8)],
        {
            "load": [1.4e5, 1.6e5],
            "span": [740, 760],
            "height": _choose(400, 950, 10),
            "d": _choose(28, 67, 0.5),
        },
        "mass",
        curved=("height",),
    ),
    Case(
        pipe,
        {"rise": (60, 120), "film": (5, 15), "conductivity": (0.06, 0.16), "radius": (0.006, 0.03)},
        [("skin", 1, 35)],
        {
            "rise": [85, 95],
            "film": [8, 11],
            "conductivity": [0.1, 0.12],
            "radius": _choose(0.008, 0.028, 0.0005),
        },
        "loss",
        curved=("radius",),
    ),
    Case(
        mount,
        {"speed": (0.7, 1.3), "stiffness": (0.6, 1.6), "damping": (0.6, 1.2)},
        [("amplitude", 1, 1.2)],
        {
            "speed": [0.85, 1.1],
            "stiffness": _choose(0.7, 1.5, 0.03),
            "damping": _choose(0.65, 1.0, 0.02),
        },
        "force",
        curved=("speed", "stiffness"),
    ),
]
