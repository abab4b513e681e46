"""Reaction and diffusion on a square: a field in, and a field out on the same grid."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from intervalprop.problems.fields import RandomField
from intervalprop.problems.problem import Array

_TOLERANCE, _RUNS_AT_ONCE = 1e-12, 64


@dataclass(frozen=True, kw_only=True)
class Reaction(RandomField):
    """`-diffusivity laplace(u) + u^3 = f`, with `u = 0` around the unit square.

    `u` rises with every value of `f`, so its range is that between the two ends of a box.

    Args:
        grid: The interior points along each side, for both `f` and `u`.
        diffusivity: The smaller it is, the more local and the less linear the response.
    """

    grid: int = 12
    diffusivity: float = 0.02
    length: float = 0.25
    splits: tuple[int, int, int] = (800, 100, 100)

    def variables(self) -> tuple[dict[str, tuple[int, ...]], list[str]]:
        return {"f": (self.grid**2,)}, ["u"]

    def sensor_positions(self) -> Array:
        return np.linspace(0, 1, self.grid + 2)[1:-1]

    def coordinates(self) -> Array:
        return self.sensor_positions()[np.indices((self.grid, self.grid)).reshape(2, -1).T]

    def sample_points(self, rng: Generator, count: int) -> Array:
        """The kernel is a product over the axes, and so is its root."""
        root, noise = self.kernel_root(), rng.standard_normal((count, self.grid, self.grid))
        return self.sd * (root @ noise @ root).reshape(count, -1)

    def solve(self, x: Array) -> Array:
        n = self.grid
        line = (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)) * self.diffusivity * (n + 1) ** 2
        matrix = np.kron(line, np.eye(n)) + np.kron(np.eye(n), line)
        parts = np.array_split(x, 1 + len(x) // _RUNS_AT_ONCE)
        return np.concatenate([_newton(matrix, part) for part in parts])

    def bounds(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        return self.solve(lower), self.solve(upper)


def _newton(matrix: Array, f: Array) -> Array:
    u, step = np.cbrt(f), np.ones_like(f)
    while np.abs(step).max() > _TOLERANCE * (1 + np.abs(u).max()):
        jacobians = matrix + 3 * u[:, None] ** 2 * np.eye(len(matrix))
        step = np.linalg.solve(jacobians, (u @ matrix + u**3 - f)[..., None])[..., 0]
        u = u - step
    return u
