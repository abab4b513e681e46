"""A noisy function of one variable."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.random import Generator

from intervalprop.problems.problem import Array, Benchmark, boxes_within


@dataclass(frozen=True, kw_only=True)
class Regression(Benchmark):
    """A damped sine plus Gaussian noise.

    Args:
        curve: `chirp` is `sin(2 pi x^2) exp(-x) + 1` on [0, 1], as in the authors' public example.
            `printed` is `sin(2 x) exp(-x) + 1` on [0, pi], as in the paper's text.
        noise: The standard deviation of the noise.
        widths: Box widths are drawn uniformly from this range.
        evaluations: An output interval spans this many noisy values, evenly spaced in the box.
    """

    curve: Literal["chirp", "printed"] = "chirp"
    noise: float = 0.025
    widths: tuple[float, float] = (0.015, 0.075)
    evaluations: int = 100
    splits: tuple[int, int, int] = (1000, 100, 500)

    @property
    def end(self) -> float:
        return 1.0 if self.curve == "chirp" else np.pi

    def variables(self) -> tuple[dict[str, tuple[int, ...]], list[str]]:
        return {"x": ()}, ["y"]

    def sample_points(self, rng: Generator, count: int) -> Array:
        return rng.uniform(0, self.end, size=(count, 1))

    def sample_boxes(self, rng: Generator, count: int) -> tuple[Array, Array]:
        width = rng.uniform(*self.widths, size=(count, 1))
        return boxes_within(rng, np.zeros(1), np.full(1, self.end), width)

    def solve(self, x: Array) -> Array:
        phase = 2 * np.pi * x**2 if self.curve == "chirp" else 2 * x
        return np.sin(phase) * np.exp(-x) + 1

    def observe(self, rng: Generator, x: Array) -> Array:
        return self.solve(x) + rng.normal(0, self.noise, x.shape)

    def bounds(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        y = self.solve(np.linspace(lower, upper, self.evaluations))
        return y.min(axis=0), y.max(axis=0)

    def observe_bounds(self, rng: Generator, lower: Array, upper: Array) -> tuple[Array, Array]:
        y = self.observe(rng, np.linspace(lower, upper, self.evaluations))
        return y.min(axis=0), y.max(axis=0)
