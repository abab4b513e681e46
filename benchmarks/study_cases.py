"""Functions that stand in for solvers, and their true ranges.

Those named in capitals come from UQTestFuns. A normal or lognormal input ranges over its central
99%. The rule that chooses runs was developed on `NAMED` and `VARIED`, and never on `UNSEEN`.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import uqtestfuns
from numpy import cos, exp, hypot, maximum, pi, sin, sqrt, where
from scipy.optimize import minimize


@dataclass(frozen=True)
class Case:
    """`function` takes an array for each input. The first `whole` inputs are integers."""

    name: str
    function: Callable[..., np.ndarray]
    ranges: list[tuple[float, float]]
    whole: int = 0

    @property
    def inputs(self) -> dict[str, tuple[float, float]]:
        return {f"x{index}": ends for index, ends in enumerate(self.ranges)}

    def at(self, shares: np.ndarray) -> np.ndarray:
        low, high = np.transpose(self.ranges)
        x = low + np.atleast_2d(shares) * (high - low)
        x[:, : self.whole] = x[:, : self.whole].round()
        return self.function(*x.T)

    def solve(self, **inputs: float) -> float:
        return float(self.function(*np.array([[*inputs.values()]], float).T)[0])

    @cached_property
    def truth(self) -> tuple[float, float]:
        """From 200,000 points, many on faces and corners, with the best 20 refined."""
        rng, size = np.random.default_rng(0), len(self.ranges)
        corners = list(itertools.islice(itertools.product([0, 1], repeat=size), 4096))
        shares = np.vstack([rng.uniform(-0.15, 1.15, (200_000, size)).clip(0, 1), corners])
        values = self.at(shares)
        return self._least(1, shares, values), -self._least(-1, shares, values)

    def _least(self, sign: int, shares: np.ndarray, values: np.ndarray) -> float:
        worst, spread = np.nanmax(sign * values), np.nanstd(values)

        def cost(point: np.ndarray) -> float:
            return np.nan_to_num(sign * self.at(point)[0], nan=worst) / spread

        starts, unit = shares[np.argsort(sign * values)[:20]], [(0, 1)] * len(self.ranges)
        best = min((minimize(cost, start, bounds=unit) for start in starts), key=lambda r: r.fun)
        return minimize(cost, best.x, bounds=unit, method="Nelder-Mead").fun * spread


def published(name: str, size: int | None = None) -> Case:
    function = getattr(uqtestfuns, name)(**({"input_dimension": size} if size else {}))
    ranges = [
        (it.lower, it.upper) if it.distribution == "uniform" else it.icdf(np.array([0.005, 0.995]))
        for it in function.prob_input.marginals
    ]

    def evaluate(*x: np.ndarray) -> np.ndarray:
        return function(np.column_stack(x)).reshape(len(x[0]), -1)[:, 0]

    return Case(f"{name}{size or ''}", evaluate, [tuple(map(float, ends)) for ends in ranges])


def amplification(ratio: np.ndarray, damping: np.ndarray) -> np.ndarray:
    return 1 / hypot(1 - ratio**2, 2 * damping * ratio)


def branin(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (b - 5.1 * (a / 2 / pi) ** 2 + 5 * a / pi - 6) ** 2 + (10 - 1.25 / pi) * cos(a) + 10


def hartmann(*x: np.ndarray) -> np.ndarray:
    rates = np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]])
    centres = [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]
    squares = (np.column_stack(x)[:, None] - np.divide(centres, 1e4)) ** 2
    return -exp(-(rates * squares).sum(2)) @ [1, 1.2, 3, 3.2]


def peaks(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    middle = 10 * (a / 5 - a**3 - b**5) * exp(-(a**2) - b**2)
    return 3 * (1 - a) ** 2 * exp(-(a**2) - (b + 1) ** 2) - middle - exp(-((a + 1) ** 2) - b**2) / 3


def absorber(ratio: np.ndarray, tuning: np.ndarray, damping: np.ndarray) -> np.ndarray:
    """The amplitude of a mass that carries a tuned damper of a tenth of its size."""
    link = tuning**2 + 2j * damping * tuning * ratio
    return abs(1 / (1 - ratio**2 - 0.1 * ratio**2 * link / (link - ratio**2)))


UNIT = (0.0, 1.0)
NAMED = [
    Case("wave", lambda x: (2 * x - 1) ** 2 * sin(4 * pi * x - pi / 8), [UNIT]),
    Case(
        "cantilever",
        lambda w, t: 4e6 / (29e6 * w * t) * hypot(1000 / t**2, 500 / w**2) / 2.2535 - 1,
        [(1, 10)] * 2,
    ),
    *map(published, ["Franke1", "Ishigami", "Friedman6D", "Piston", "Borehole"]),
    published("DampedOscillator"),
]
VARIED = [
    *map(published, ["OTLCircuit", "WingWeight", "DetteCurved", "DetteExp", "CantileverBeam2D"]),
    *map(published, ["Forrester1D", "DampedCosine", "HigdonSine", "Oakley1D", "Cheng2D"]),
    *map(published, ["Franke3", "Franke5", "McLainS4", "LimNonPoly", "FourBranch", "Moon3D"]),
    *map(published, ["UndampedOscillator", "RSSpeedReducerShaft"]),
    published("GenzOscillatory", 3),
    published("GenzGaussian", 3),
    published("SobolG", 3),
    Case("branin", branin, [(-5, 10), (0, 15)]),
    Case("hartmann", hartmann, [UNIT] * 3),
    Case("peaks", peaks, [(-3, 3)] * 2),
    Case("resonance", lambda r, z, f: f * amplification(r, z), [(0.5, 1.8), (0.05, 0.1), (1, 2)]),
    Case(
        "bump", lambda a, b: a + b / 2 + 1.5 * exp(-30 * hypot(a - 0.3, b - 0.7) ** 2), [UNIT] * 2
    ),
    Case("bowl", lambda *x: sum((v - i / 6) ** 2 for i, v in enumerate(x, 1)), [UNIT] * 4),
    Case("saddle", lambda a, b, c, d: a * b - 0.8 * c * d + 0.3 * a + 0.2 * d, [(-1, 1)] * 4),
    Case("contact", lambda f, k, gap: maximum(0, f / k - gap), [(1, 2), (1, 2), (1.2, 1.6)]),
    Case("load cases", lambda a, b, c: maximum(a + 2 * b, 2.5 - 2 * a + c), [UNIT] * 3),
    Case("switch", lambda a, b: where(a > 0.6, 2 - b * a, a + b**2), [UNIT] * 2),
    Case("plies", lambda n, t, a: (1.5 + sin(3 * a)) / (n * t), [(2, 9), (1, 2), UNIT], whole=1),
    Case("teeth", lambda n, a: sin(n / 2) * (1 + a) + a * a, [(1, 14), UNIT], whole=1),
    Case("scatter", lambda a, b: sin(3 * a) + a * b + 2e-3 * sin(9e4 * (a + pi * b)), [UNIT] * 2),
    Case("hole", lambda a, b: where(hypot(a - 0.5, b - 0.6) < 0.25, np.nan, a + b * b), [UNIT] * 2),
    Case("edge", lambda *x: where(x[0] > 0.8, np.nan, sum(x) + x[1] * x[2]), [UNIT] * 4),
    Case("corner", lambda a, b, c: where(a + b > 1.5, np.nan, sin(3 * a) + b * c), [UNIT] * 3),
]
UNSEEN = [
    *map(published, ["Flood", "Sulfur", "CurrinSine", "HolsclawSine", "GramacySine", "Franke2"]),
    *map(published, ["Franke4", "Franke6", "McLainS2", "McLainS3", "LimPoly", "Webster2D"]),
    *map(published, ["GaytonHat", "RSCircularPipeCrack", "Portfolio3D", "Alemazkoor2D"]),
    published("GenzCornerPeak", 4),
    published("GenzProductPeak", 2),
    published("Rosenbrock", 3),
    published("BratleyD", 5),
    Case("absorber", absorber, [(0.6, 1.4), (0.85, 1), (0.1, 0.2)]),
    Case(
        "camel",
        lambda a, b: (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + 4 * (b**2 - 1) * b**2,
        [(-2, 2), (-1, 1)],
    ),
    Case("mises", lambda a, b, t: sqrt(a * a - a * b + b * b + 3 * t * t), [(-1, 2), (1, 3), UNIT]),
    Case("yielding", lambda e, s, h: np.minimum(e, s + h * (e - s)), [(0, 3), (1, 2), (0, 0.2)]),
    Case("throw", lambda v, a, g: v * v * sin(2 * a) / g, [(9, 11), (0.5, 1.2), (9.7, 9.9)]),
    Case("bolts", lambda n, f, a: f / n * (2 + cos(n * a)), [(3, 8), (1, 2), UNIT], whole=1),
]
