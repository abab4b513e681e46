"""Steady diffusion with an uncertain log-conductivity: non-linear and non-monotone."""

from dataclasses import dataclass

import numpy as np

from intervalprop.problems.fields import RandomField
from intervalprop.problems.problem import Array


@dataclass(frozen=True, kw_only=True)
class Diffusion(RandomField):
    """`-(exp(k) u')' = 8` with `u(0) = u(1) = 0`, solved exactly for `k` constant on each cell.

    With `a = exp(-k)`, the slope is `u' = 8 a (t - x)`, where `t`, the place of the peak, is the
    mean of `x` weighted by `a`.

    Args:
        cells: The number of cells. The outputs are at the interior nodes.
    """

    cells: int = 64
    length: float = 0.15
    sd: float = 0.5

    def variables(self) -> tuple[dict[str, tuple[int, ...]], list[str]]:
        return {"k": (self.cells,)}, ["u"]

    def sensor_positions(self) -> Array:
        return (np.arange(self.cells) + 0.5) / self.cells

    def coordinates(self) -> Array:
        return np.linspace(0, 1, self.cells + 1)[1:-1, None]

    def solve(self, x: Array) -> Array:
        a, position = np.exp(-x), self.sensor_positions()
        peak = (a @ position / a.sum(axis=1))[:, None]
        return np.cumsum(8 * a * (peak - position) / self.cells, axis=1)[:, :-1]

    def bounds(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The best of every corner at which an optimiser could stop, and so the global extremes.

        `u` at a node is monotone in each single `a`, and rises with it exactly where the cell lies
        on the same side of both the node and the peak. Each place of the peak gives one corner.
        """
        cell, position = np.arange(self.cells), self.sensor_positions()
        before_peak = cell < np.arange(self.cells + 1)[:, None]

        def at_corners(node: int, base: Array, other: Array) -> Array:
            left = cell <= node
            weights = np.stack([np.ones(self.cells), position, left, left * position])[:, None]
            flipped = weights * (before_peak == left)
            total, moment, left_total, left_moment = weights @ base.T + flipped @ (other - base).T
            return 8 * (left_total * moment / total - left_moment) / self.cells

        small, large = np.exp(-upper), np.exp(-lower)
        nodes = range(self.cells - 1)
        return (
            np.stack([at_corners(node, large, small).min(axis=0) for node in nodes], axis=1),
            np.stack([at_corners(node, small, large).max(axis=0) for node in nodes], axis=1),
        )
