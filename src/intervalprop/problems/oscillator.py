"""The frequency response of a damped oscillator, whose resonance can lie inside the box."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from intervalprop.problems.problem import Array, Benchmark, boxes_within


@dataclass(frozen=True, kw_only=True)
class Oscillator(Benchmark):
    """`log10 |1 / (k - m w^2 + i c w)|` over the frequency `w`.

    Args:
        m: The range of the mass.
        c: The range of the damping.
        k: The range of the stiffness.
        band: The lowest and highest frequency.
        frequencies: The number of frequencies.
        radii: Each radius is drawn uniformly between these shares of its input's range.
    """

    m: tuple[float, float] = (0.7, 1.3)
    c: tuple[float, float] = (0.05, 0.25)
    k: tuple[float, float] = (0.6, 1.6)
    band: tuple[float, float] = (0.2, 2.0)
    frequencies: int = 64
    radii: tuple[float, float] = (0.025, 0.125)

    def variables(self) -> tuple[dict[str, tuple[int, ...]], list[str]]:
        return {"m": (), "c": (), "k": ()}, ["response"]

    def coordinates(self) -> Array:
        return np.linspace(*self.band, self.frequencies)[:, None]

    def sample_points(self, rng: Generator, count: int) -> Array:
        low, high = np.transpose([self.m, self.c, self.k])
        return rng.uniform(low, high, size=(count, 3))

    def sample_boxes(self, rng: Generator, count: int) -> tuple[Array, Array]:
        low, high = np.transpose([self.m, self.c, self.k])
        width = 2 * rng.uniform(*self.radii, size=(count, 3)) * (high - low)
        return boxes_within(rng, low, high, width)

    def solve(self, x: Array) -> Array:
        w, (m, c, k) = self.coordinates().T, x.T[..., None]
        return -np.log10(np.hypot(k - m * w**2, c * w))

    def bounds(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        w = self.coordinates().T
        (m_low, c_low, k_low), (m_high, c_high, k_high) = lower.T[..., None], upper.T[..., None]
        real_low, real_high = k_low - m_high * w**2, k_high - m_low * w**2
        nearest, farthest = np.clip(0, real_low, real_high), np.maximum(-real_low, real_high)
        return -np.log10(np.hypot(farthest, c_high * w)), -np.log10(np.hypot(nearest, c_low * w))
