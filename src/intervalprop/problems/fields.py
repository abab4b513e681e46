"""Problems whose input is a random function."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from intervalprop.problems.problem import Array, Benchmark


@dataclass(frozen=True, kw_only=True)
class RandomField(Benchmark):
    """The input is a zero-mean Gaussian process with an RBF kernel.

    Args:
        length: The kernel's length scale.
        sd: The standard deviation of the process.
        widths: Each box has one width at all sensors, drawn uniformly from this range.
    """

    length: float
    sd: float = 1.0
    widths: tuple[float, float] = (0.1, 0.5)

    @abstractmethod
    def sensor_positions(self) -> Array:
        """`[sensors]`."""

    def kernel_root(self) -> Array:
        x = self.sensor_positions()
        values, vectors = np.linalg.eigh(np.exp(-((x[:, None] - x) ** 2) / (2 * self.length**2)))
        # The symmetric root is unique, so the samples do not depend on LAPACK's choice of signs.
        return (vectors * np.sqrt(values.clip(min=0))) @ vectors.T

    def sample_points(self, rng: Generator, count: int) -> Array:
        root = self.kernel_root()
        return self.sd * rng.standard_normal((count, len(root))) @ root

    def sample_boxes(self, rng: Generator, count: int) -> tuple[Array, Array]:
        centre = self.sample_points(rng, count)
        radius = rng.uniform(*self.widths, size=(count, 1)) / 2
        return centre - radius, centre + radius


@dataclass(frozen=True, kw_only=True)
class AffineField(RandomField):
    """The solution is `G x + g`, so its exact bounds are `G c + g -+ |G| r`."""

    @abstractmethod
    def assemble(self) -> tuple[Array, Array]:
        """`G`, `[points, sensors]`, and `g`, `[points]`."""

    @cached_property
    def operator(self) -> tuple[Array, Array]:
        return self.assemble()

    def solve(self, x: Array) -> Array:
        matrix, offset = self.operator
        return x @ matrix.T + offset

    def bounds(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        centre = self.solve((lower + upper) / 2)
        radius = (upper - lower) / 2 @ np.abs(self.operator[0]).T
        return centre - radius, centre + radius
