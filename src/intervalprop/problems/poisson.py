"""The one-dimensional Poisson equation."""

from dataclasses import dataclass

import numpy as np

from intervalprop.problems.fields import AffineField
from intervalprop.problems.problem import Array


@dataclass(frozen=True, kw_only=True)
class Poisson(AffineField):
    """`g'' = 20 u` with `g(0) = g(1) = 0`, by central differences.

    Args:
        sensors: The number of interior grid points, for both `u` and `g`.
    """

    sensors: int = 100
    length: float = 0.1
    splits: tuple[int, int, int] = (1000, 100, 900)

    def variables(self) -> tuple[dict[str, tuple[int, ...]], list[str]]:
        return {"u": (self.sensors,)}, ["g"]

    def sensor_positions(self) -> Array:
        return np.linspace(0, 1, self.sensors + 2)[1:-1]

    def coordinates(self) -> Array:
        return self.sensor_positions()[:, None]

    def assemble(self) -> tuple[Array, Array]:
        n = self.sensors
        laplacian = (np.eye(n, k=-1) - 2 * np.eye(n) + np.eye(n, k=1)) * (n + 1) ** 2
        return np.linalg.solve(laplacian, 20 * np.eye(n)).astype(np.float64), np.zeros(n)
