"""Test functions with a few runs each, boxes, and the true range over each box."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import uqtestfuns
from scipy.stats import qmc

Function = Callable[[np.ndarray], np.ndarray]

SMOOTH = [
    "Borehole",
    "CantileverBeam2D",
    "DampedOscillator",
    "DetteCurved",
    "Franke1",
    "Friedman6D",
    "Ishigami",
    "OTLCircuit",
    "Piston",
    "RobotArm",
    "Welch20D",
    "WingWeight",
]
MORE_SMOOTH = [
    "Alemazkoor2D",
    "Cheng2D",
    "Dette8D",
    "DetteExp",
    "Flood",
    "Franke2",
    "Franke4",
    "Franke6",
    "GaytonHat",
    "LimNonPoly",
    "McLainS2",
    "McLainS3",
    "Moon3D",
    "RSCircularPipeCrack",
    "RSDampedOscillator",
    "RSSpeedReducerShaft",
    "Sulfur",
    "UndampedOscillator",
    "Forrester1D",
    "GenzCornerPeak:4",
    "GenzGaussian:5",
    "GenzOscillatory:4",
    "GenzProductPeak:3",
    "Rosenbrock:4",
    "SobolLevitan:6",
    "BratleyD:5",
]


@dataclass(frozen=True)
class Case:
    """`noise` is a share of the output's spread. With `levels` the runs are a full grid."""

    name: str
    function: Function
    low: np.ndarray
    high: np.ndarray
    count: int
    noise: float = 0.0
    levels: int = 0

    def runs(self, seed: int) -> tuple[np.ndarray, np.ndarray]:
        rng = np.random.default_rng(seed)
        unit = qmc.LatinHypercube(len(self.low), seed=rng).random(self.count)
        if self.levels:
            grid = itertools.product(np.linspace(0, 1, self.levels), repeat=len(self.low))
            unit = np.array(list(grid))
        x = self.low + unit * (self.high - self.low)
        y = self.function(x)
        return x, y + self.noise * y.std() * rng.normal(size=y.shape)

    def boxes(self, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """The whole domain, then boxes of 10% to 50% of its width."""
        rng, span = np.random.default_rng([seed, 1]), self.high - self.low
        width = rng.uniform(0.1, 0.5, (count, len(span)))
        width[0] = 1
        lower = self.low + rng.uniform(0, 1 - width) * span
        return lower, lower + width * span

    def ranges(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        boxes = zip(lower, upper, strict=True)
        least, most = np.array([self.function(extremes(self.function, *it)) for it in boxes]).T
        return least, most


def unit_samples(rng: np.random.Generator, count: int, inputs: int) -> np.ndarray:
    """Inside the unit cube, on its faces and at its corners."""
    stretch = rng.choice([1, 2, 99], (count, 1))
    return (0.5 + stretch * rng.uniform(-0.5, 0.5, (count, inputs))).clip(0, 1)


def extremes(
    function: Function, lower: np.ndarray, upper: np.ndarray, samples: int = 4096, rounds: int = 50
) -> np.ndarray:
    """The points of one box with the least and the greatest value, by sampling and zooming in.

    Among many inputs that leaves some short of their ends, so each end is tried too.
    """
    rng = np.random.default_rng(0)

    def at(unit: np.ndarray) -> np.ndarray:
        return lower + unit * (upper - lower)

    unit = unit_samples(rng, samples, len(lower))
    values = function(at(unit))
    sign = np.repeat([-1, 1], 4)[:, None]
    best = unit[np.concatenate([values.argsort()[:4], values.argsort()[-4:]])]
    for reach in np.geomspace(1, 1e-3, rounds):
        shape = (len(best), 48, len(lower))
        moves = rng.normal(size=shape) * reach * (rng.random(shape) < max(0.3, 1.5 / len(lower)))
        moves[:, 0] = 0
        tried = (best[:, None] + moves).clip(0, 1)
        heights = sign * function(at(tried.reshape(-1, len(lower)))).reshape(shape[:2])
        best = tried[np.arange(len(best)), heights.argmax(1)]
    for axis in [*range(len(lower))] * 2:
        tried = np.repeat(best[:, None], 3, axis=1)
        tried[:, 1:, axis] = 0, 1
        heights = sign * function(at(tried.reshape(-1, len(lower)))).reshape(-1, 3)
        best = tried[np.arange(len(best)), heights.argmax(1)]
    return at(best[heights.max(1).reshape(2, 4).argmax(1) + np.array([0, 4])])


def published(name: str) -> Case:
    """A function of UQTestFuns. An unbounded input spans its central 99%."""
    title, _, size = name.partition(":")
    function = uqtestfuns.create(title, *([int(size)] if size else []))
    ends = [
        (it.lower, it.upper) if it.distribution == "uniform" else it.icdf(np.array([0.005, 0.995]))
        for it in function.prob_input.marginals
    ]
    low, high = np.array(ends).T
    return Case(title, lambda x: function(x.clip(low, high)), low, high, max(30, 10 * len(low)))


def _own(name: str, formula: Callable, ranges: list, count: int, **more: float) -> Case:
    low, high = np.array(ranges, dtype=float).T
    return Case(name, lambda x: formula(*x.T), low, high, count, **more)


def _sag(load: np.ndarray, span: np.ndarray, depth: np.ndarray) -> np.ndarray:
    return load * span**3 / depth**3


def _gain(m: np.ndarray, c: np.ndarray, k: np.ndarray) -> np.ndarray:
    return 1 / np.hypot(k - m * 1.1, c * 1.05)


_BEAM = [(1, 2), (0.8, 1.2), (0.8, 1.2)]
ROUGH = [
    _own(
        "Envelope",
        lambda a, b, c, d: np.maximum(a * b + c, 1.4 * d / b + 0.3 * a),
        [(1, 2)] * 4,
        50,
    ),
    _own("Gap", lambda f, k, g: np.maximum(f / k - g, 0) ** 1.5, [(1, 3), (1, 2), (0.5, 1.5)], 40),
    _own("Snap", lambda a, b: a + b**2 + np.tanh(25 * (a + 0.6 * b - 0.9)), [(0, 1)] * 2, 50),
    _own("Scatter", _sag, _BEAM, 60, noise=0.02),
    _own("Grid", lambda a, b, c: np.exp(a * b) + np.sin(2 * c) * b, [(0, 1.2)] * 3, 27, levels=3),
    _own("Peak", _gain, [(0.7, 1.3), (0.15, 0.4), (0.6, 1.6)], 80),
]
MORE_ROUGH = [
    _own(
        "Yield",
        lambda e, y, h: np.minimum(3 * e, y + h * (3 * e - y)),
        [(0, 1), (1, 2), (0, 0.3)],
        30,
    ),
    _own("Misfit", lambda a, b, c: abs(a - b) * c + 0.3 * a, [(1, 2)] * 3, 40),
    _own("Mises", lambda a, b, c: np.sqrt(a * a - a * b + b * b + 3 * c * c), [(-1, 2)] * 3, 40),
    _own("Step", lambda a, b, c: a * c + (b > 0.55) * 0.5, [(0, 1)] * 3, 50),
    _own("Modes", lambda a, b, c, d, e: np.minimum(a / b**2 * c, d * e / b), [(1, 2)] * 5, 60),
    _own(
        "Ignition", lambda t, c: 1 / (1 + np.exp(-12 * (t * c - 2.2))) + 0.1 * t, [(1, 2)] * 2, 40
    ),
    _own("Ripple", lambda a, b, c, d: a * b + c / d + 0.02 * np.sin(90 * a * d), [(1, 2)] * 4, 50),
    _own("Coarse", lambda a, b: np.sin(3 * a) * np.exp(b) + b, [(0, 1)] * 2, 40, noise=0.08),
    _own("FiveLevels", lambda a, b: np.sin(4 * a * b) + 1 / (0.3 + a), [(0, 1)] * 2, 25, levels=5),
    _own("BeamGrid", _sag, _BEAM, 27, levels=3),
    _own("Bump", lambda a, b, c: np.hypot(1, 8 * (a / b - 1)) ** -1 * c, [(1, 2)] * 3, 60),
    _own("Clipped", lambda a, b, c, d: np.clip(a + b * c - d, 0.2, 1.0), [(0, 1)] * 4, 50),
]
