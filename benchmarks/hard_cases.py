"""Outputs with kinks, with many inputs, and curves whose features move."""

import numpy as np
from cases import Case, Function
from scipy.special import erf

# Fixed, uneven sizes and signs for the parts of a stack.
_SIZES = 1 + 0.6 * np.sin(np.arange(100) ** 2)
_SIGNS = np.where(np.cos(3 * np.arange(100) ** 1.5) > 0, 1, -1)


def _case(function: Function, ranges: list[tuple[float, float]], runs: int) -> Case:
    low, high = np.array(ranges, dtype=float).T
    return Case(function.__name__, function, low, high, runs)


def unbalance(x: np.ndarray) -> np.ndarray:
    first, second, angle, offset = x.T
    return abs(first - second * np.exp(1j * angle) + 0.1j * offset)


def bolt_group(x: np.ndarray) -> np.ndarray:
    """The force on the worse of two bolts."""
    shear, pull, moment, pitch = x.T
    return np.hypot(pull / 2, abs(shear) / 2 + abs(moment) / pitch)


def column(x: np.ndarray) -> np.ndarray:
    """The least of the loads at which it buckles, crushes and wrinkles."""
    modulus, radius, wall, length, strength = x.T
    loads = modulus * radius**3 * wall / length**2, strength * radius * wall, modulus * wall**2
    return np.min(loads, axis=0)


def hottest_chip(x: np.ndarray) -> np.ndarray:
    first, second, flow, ambient = x.T
    return ambient + np.maximum(first + 0.3 * second, 1.05 * second + 0.25 * first) / flow**0.8


def preloaded(x: np.ndarray) -> np.ndarray:
    """A bolt takes all of the load once its joint opens."""
    preload, load, share = x.T
    return np.maximum(preload + share * load, load)


def shaft(x: np.ndarray) -> np.ndarray:
    """The twist of a stepped shaft, from the lengths and the diameters of its steps."""
    lengths, diameters = np.split(x, 2, axis=1)
    return (lengths / (diameters * _SIZES[: lengths.shape[1]] ** 0.2) ** 4).sum(1)


def manifold(x: np.ndarray) -> np.ndarray:
    """The flow through five branches, each a chain of orifices."""
    return ((x * _SIZES[:35]).reshape(len(x), 5, -1).sum(2) ** -0.5).sum(1)


def balance(x: np.ndarray) -> np.ndarray:
    """The centre of mass of a row of parts."""
    return x @ (np.arange(45) * _SIZES[:45]) / (x @ _SIZES[:45])


def lever(x: np.ndarray) -> np.ndarray:
    """One stack sets an arm's length, and another its angle."""
    length, angle = (it.sum(1) for it in np.split(x * (_SIZES * _SIGNS)[:20], 2, axis=1))
    return (2 + length) * np.cos(0.5 + angle)


def gauge(x: np.ndarray) -> np.ndarray:
    """Five inputs of sixty matter."""
    a, b, c, d, e = x[:, 4::12].T
    return a * np.sqrt(b) / (1 + c * d) + e**3 / 5 + 1e-3 * x @ _SIGNS[:60]


def receptance(x: np.ndarray) -> np.ndarray:
    """Of a mass with a tuned absorber."""
    stiffness, mass, tuned, damping = x.T[..., None]
    w = np.linspace(0.5, 1.6, 300)
    spring = 0.1 * (tuned + 1j * damping * w)
    return 1 / abs(stiffness + 0.01j * w - mass * w**2 + spring - spring**2 / (spring - 0.1 * w**2))


def breakthrough(x: np.ndarray) -> np.ndarray:
    speed, dispersion, feed = x.T[..., None]
    t = np.linspace(0.01, 3, 300)
    return feed * (1 + erf((speed * t - 1) / np.sqrt(4 * dispersion * t))) / 2


def chromatogram(x: np.ndarray) -> np.ndarray:
    first, second, width, ratio = x.T[..., None]
    t = np.linspace(0, 10, 300)
    return np.exp(-(((t - first) / width) ** 2)) + ratio * np.exp(
        -(((t - second) / width) ** 2) / 2
    )


def tank(x: np.ndarray) -> np.ndarray:
    """The current of a coil, a capacitor and a resistor in series, after a step."""
    coil, capacitor, resistor = x.T[..., None]
    t, decay = np.linspace(0, 40, 300), resistor / coil / 2
    w = np.sqrt(1 / (coil * capacitor) - decay**2)
    return np.exp(-decay * t) * np.sin(w * t) / (w * coil)


def shock(x: np.ndarray) -> np.ndarray:
    """A blast's pressure rises at once, and then falls."""
    arrival, peak, duration = x.T[..., None]
    since = np.linspace(0, 3, 300) - arrival
    return peak * (1 + np.tanh(since / 0.02)) / 2 * np.exp(-since.clip(-0.3) / duration)


_NEAR = (0.85, 1.15)
KINKED = [
    _case(unbalance, [_NEAR, _NEAR, (-0.2, 0.2), (-1, 1)], 40),
    _case(bolt_group, [(1, 2), (-1, 1), (-1, 1), _NEAR], 40),
    _case(column, [_NEAR] * 5, 50),
    _case(hottest_chip, [(0.7, 1.3), (0.7, 1.3), _NEAR, (0, 0.3)], 40),
    _case(preloaded, [(0.8, 1.2), (0.5, 2), (0.1, 0.3)], 30),
]
MANY = [
    _case(shaft, [(0.95, 1.05)] * 32, 60),
    _case(manifold, [(0.75, 1.25)] * 35, 70),
    _case(balance, [(0.8, 1.2)] * 45, 80),
    _case(lever, [(-0.03, 0.03)] * 20, 55),
    _case(gauge, [(0.7, 1.3)] * 60, 60),
]
CURVES = [
    _case(receptance, [(0.9, 1.1), (0.9, 1.1), (0.75, 0.9), (0.04, 0.08)], 40),
    _case(breakthrough, [(0.6, 1.5), (0.001, 0.004), _NEAR], 30),
    _case(chromatogram, [(2, 3.5), (5.5, 8), (0.15, 0.3), (0.5, 1.5)], 40),
    _case(tank, [(0.8, 1.2), (0.8, 1.2), (0.05, 0.12)], 30),
    _case(shock, [(0.5, 1.5), _NEAR, (0.3, 0.6)], 30),
]
