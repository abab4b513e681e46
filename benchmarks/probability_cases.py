"""Problems whose probability of failure has a closed form, for each value of their ranges."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import hypot, log, sqrt
from scipy import optimize, special, stats

norm = stats.norm


@dataclass(frozen=True)
class Case:
    """`chance` takes the limit and a value from each of the `ranges`, and falls with the limit.

    `runs` are the ranges over which a model is fitted.
    """

    name: str
    solve: Callable[..., dict[str, Any]]
    inputs: dict[str, Any]
    runs: dict[str, tuple[float, float]]
    require: list[str]
    ranges: list[tuple[float, float]]
    chance: Callable[..., Any]
    limits: tuple[float, float]

    def truth(self, limit: float) -> tuple[float, float]:
        grid = itertools.product(*(np.linspace(*it, 41) for it in self.ranges))
        values = self.chance(limit, *np.array(list(grid)).T)
        return float(values.min()), float(values.max())

    def limit(self, chance: float) -> float:
        """That whose greatest probability is this."""
        found = optimize.brentq(lambda it: self.truth(it)[1] - chance, *self.limits, rtol=1e-9)
        return float(f"{found:.7g}")

    def required(self, limit: float) -> list[str]:
        return [it.format(limit) for it in self.require]


def _lognormal(mean: Any, sd: Any) -> tuple[Any, Any]:
    """The mean and the variance of its logarithm."""
    variance = log(1 + (sd / mean) ** 2)
    return log(mean) - variance / 2, variance


def _sag(limit: float, span: Any) -> Any:
    (a, va), (b, vb), (c, vc) = _lognormal(1, 0.1), _lognormal(1, 0.05), _lognormal(1, 0.02)
    return norm.sf(log(limit), a - b - 3 * c + 3 * log(span), sqrt(va + vb + 9 * vc))


def _usage(limit: float, mean: Any, sd: Any) -> Any:
    (a, va), (b, vb) = _lognormal(mean, 12), _lognormal(250, sd)
    return norm.sf(log(limit), a - b, sqrt(va + vb))


def _resonance(limit: float, mean: Any, damping: Any) -> Any:
    middle = 1 - 2 * damping**2
    half = sqrt(np.maximum(middle**2 - 1 + 1 / limit**2, 0))
    return norm.sf(sqrt(np.maximum(middle - half, 0)), mean, 0.04) - norm.sf(
        sqrt(middle + half), mean, 0.04
    )


def _brittle(limit: float, load: Any) -> Any:
    shape = optimize.brentq(
        lambda k: special.gamma(1 + 2 / k) / special.gamma(1 + 1 / k) ** 2 - 1.0025, 5, 90
    )
    return stats.weibull_min.cdf(load / limit, shape, scale=300 / special.gamma(1 + 1 / shape))


def _wind(limit: float, drag: Any, mean: Any) -> Any:
    scale = 3 * sqrt(6) / np.pi
    return stats.gumbel_r.sf(sqrt(limit / drag), mean - np.euler_gamma * scale, scale)


def _normal(mean: Any, sd: Any) -> dict[str, Any]:
    return {"distribution": "normal", "mean": mean, "sd": sd}


def _positive(mean: Any, sd: Any) -> dict[str, Any]:
    return {"distribution": "lognormal", "mean": mean, "sd": sd}


CASES = [
    Case(
        "stack, two-sided",
        lambda h, a, b, c: {"gap": h - a - b - c},
        {"h": _normal([13.49, 13.515], 0.02), **dict.fromkeys("abc", "N(4.5, 0.01)")},
        {"h": (13.3, 13.7), **dict.fromkeys("abc", (4.42, 4.58))},
        ["abs(gap) <= {}"],
        [(-0.01, 0.015)],
        lambda limit, mean: norm.sf(limit, mean, 7e-4**0.5) + norm.cdf(-limit, mean, 7e-4**0.5),
        (0.01, 1),
    ),
    Case(
        "load and strength",
        lambda load, strength: {"usage": load / strength},
        {"load": _positive([100, 105], 12), "strength": _positive(250, [15, 20])},
        {"load": (40, 260), "strength": (135, 450)},
        ["usage <= {}"],
        [(100, 105), (15, 20)],
        _usage,
        (0.3, 3),
    ),
    Case(
        "cantilever",
        lambda load, modulus, depth, span: {"sag": load * span**3 / modulus / depth**3},
        {
            "load": _positive(1, 0.1),
            "modulus": _positive(1, 0.05),
            "depth": _positive(1, 0.02),
            "span": [0.99, 1.01],
        },
        {"load": (0.48, 2.1), "modulus": (0.69, 1.45), "depth": (0.86, 1.16), "span": (0.98, 1.02)},
        ["sag <= {}"],
        [(0.99, 1.01)],
        _sag,
        (1, 5),
    ),
    Case(
        "resonance",
        lambda ratio, damping: {"gain": 1 / hypot(1 - ratio**2, 2 * damping * ratio)},
        {"ratio": _normal([0.68, 0.7], 0.04), "damping": [0.1, 0.105]},
        {"ratio": (0.4, 1.0), "damping": (0.09, 0.12)},
        ["gain <= {}"],
        [(0.68, 0.7), (0.1, 0.105)],
        _resonance,
        (1.5, 4.7),
    ),
    Case(
        "brittle",
        lambda load, strength: {"usage": load / strength},
        {"load": [100, 104], "strength": {"distribution": "weibull", "mean": 300, "sd": 15}},
        {"load": (95, 110), "strength": (110, 380)},
        ["usage <= {}"],
        [(100, 104)],
        _brittle,
        (0.3, 2),
    ),
    Case(
        "wind",
        lambda speed, drag: {"force": drag * speed**2},
        {"speed": {"distribution": "gumbel", "mean": [25, 26], "sd": 3}, "drag": [1.1, 1.2]},
        {"speed": (13, 80), "drag": (1, 1.3)},
        ["force <= {}"],
        [(1.1, 1.2), (25, 26)],
        _wind,
        (500, 1e4),
    ),
    Case(
        "true position",
        lambda dx, dy: {"offset": hypot(dx, dy)},
        {"dx": _normal([-0.3, 0.6], 1), "dy": "N(0, 1)"},
        dict.fromkeys(["dx", "dy"], (-7.5, 7.5)),
        ["offset <= {}"],
        [(0, 0.6)],
        lambda limit, mean: stats.ncx2.sf(limit**2, 2, mean**2 + 1e-12),
        (1, 9),
    ),
    Case(
        "two ways to fail",
        lambda a, b, c, gain: {"first": gain * (a + b), "second": np.exp(c / 3) - 1},
        {**dict.fromkeys("abc", "N(0, 1)"), "gain": [0.6, 0.75]},
        {**dict.fromkeys("abc", (-7, 7)), "gain": (0.55, 0.8)},
        ["first <= {}", "second <= {} / 1.4"],
        [(0.6, 0.75)],
        lambda limit, gain: (
            -np.expm1(norm.logcdf(limit, 0, gain * sqrt(2)) + norm.logcdf(3 * log(1 + limit / 1.4)))
        ),
        (0.5, 20),
    ),
    Case(
        "worst inside",
        lambda noise, angle: {"pull": np.sin(angle) + noise / 4},
        {"noise": "N(0, 1)", "angle": [1, 2.3]},
        {"noise": (-7.5, 7.5), "angle": (0.9, 2.4)},
        ["pull <= {}"],
        [(1, 2.3), (0, 0)],
        lambda limit, angle, _: norm.sf(4 * (limit - np.sin(angle))),
        (1, 4),
    ),
    Case(
        "fraction",
        lambda share, heat: {"rise": heat * share / (2 - share)},
        {"share": {"distribution": "beta", "mean": 0.3, "sd": 0.08}, "heat": [1, 1.04]},
        {"share": (0, 1), "heat": (0.95, 1.1)},
        ["rise <= {}"],
        [(1, 1.04)],
        lambda limit, heat: stats.beta.sf(2 * limit / (heat + limit), 0.3 * 31.8125, 0.7 * 31.8125),
        (0.1, 0.99),
    ),
]


def _bending(limit: float, x: Any, y: Any) -> Any:
    wide, deep = 600 / 2.45**2 / 3.88, 600 / 2.45 / 3.88**2
    return norm.sf(limit, wide * x + deep * y - 4e4, sqrt(1e4 * (wide**2 + deep**2) + 4e6))


def _column(limit: float, force: Any, moment: Any) -> Any:
    """By Gauss-Hermite quadrature over the two loads."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    p, m = force[:, None, None] + 100 * nodes[:, None], moment[:, None, None] + 400 * nodes
    a, b = 4 * m / 1125, (p / 75) ** 2
    mean, variance = _lognormal(5, 0.5)
    needed = (a + sqrt(a * a + 4 * limit * b)) / 2 / limit
    return norm.cdf(log(needed), mean, sqrt(variance)) @ weights @ weights / weights.sum() ** 2


# After the cantilever and the short column of Dakota's nested examples, with independent inputs.
NESTED = [
    Case(
        "Dakota's cantilever",
        lambda x, y, strength: {
            "excess": 600 * (x / 2.45**2 / 3.88 + y / 2.45 / 3.88**2) - strength
        },
        {
            "x": _normal([400, 600], 100),
            "y": _normal([800, 1200], 100),
            "strength": "N(40000, 2000)",
        },
        {"x": (0, 1200), "y": (200, 1800), "strength": (28000, 52000)},
        ["excess <= {}"],
        [(400, 600), (800, 1200)],
        _bending,
        (-2e4, 5e4),
    ),
    Case(
        "Dakota's short column",
        lambda force, moment, strength: {
            "usage": 4 * moment / 1125 / strength + (force / 75 / strength) ** 2
        },
        {
            "force": _normal([480, 520], 100),
            "moment": _normal([1750, 2250], 400),
            "strength": _positive(5, 0.5),
        },
        {"force": (0, 1100), "moment": (0, 4600), "strength": (2.7, 9)},
        ["usage <= {}"],
        [(480, 520), (1750, 2250)],
        _column,
        (2, 40),
    ),
]
