"""Projection of the inputs on the directions that the training data spans."""

import torch
from torch import Tensor, nn

from intervalprop.interval import Interval

# A direction that spreads less than this share of the largest is rounding noise.
NOISE = 1e-6
_MOST_SAMPLES = 5000


class Projection(nn.Module):
    """A frozen linear layer onto the leading principal components.

    Smooth training fields span few directions, while a box spans them all. Weights in the other
    directions would stay random and inflate the bounds.
    """

    mean: Tensor
    largest_residual: Tensor

    def __init__(self, inputs: int, rank: int) -> None:
        super().__init__()
        self.linear = nn.Linear(inputs, rank).requires_grad_(False)
        self.register_buffer("mean", torch.zeros(inputs))
        self.register_buffer("largest_residual", torch.zeros(()))

    @classmethod
    def of(cls, x: Tensor, y: Tensor, cutoff: float) -> "Projection | None":
        """Keep what spreads more than `cutoff` times the largest direction, or explains `y`.

        The result is None if that is everything.
        """
        mean, rows = x.mean(0), slice(None, None, 1 + len(x) // _MOST_SAMPLES)
        scores, values, directions = torch.linalg.svd(x[rows] - mean, full_matrices=False)
        spread = values / len(scores) ** 0.5
        needed = _explains(scores, y[rows]) & (spread > NOISE * spread[0])
        kept = (needed | (spread > cutoff * spread[0])).nonzero()
        rank = int(kept.max()) + 1 if len(kept) else 0
        if rank in (0, len(mean)):
            return None
        weight = directions[:rank] / spread[0]
        projection = cls(len(mean), rank)
        projection.linear.weight.copy_(weight)
        projection.linear.bias.copy_(-weight @ mean)
        projection.mean.copy_(mean)
        projection.largest_residual.copy_(projection._residual(x.to(projection.mean)).abs().max())
        return projection

    def discards(self, x: Tensor | Interval) -> Tensor:
        """Which points, or boxes, lose clearly more than any training sample did."""
        if isinstance(x, Tensor):
            lost = self._residual(x).abs()
        else:
            identity = torch.eye(len(self.mean)).to(self.mean)
            lost = self._residual(x.centre).abs()
            lost = lost + x.radius @ self._residual(self.mean + identity).abs()
        return lost.amax(1) > 3 * self.largest_residual + 0.01

    def _residual(self, x: Tensor) -> Tensor:
        weight = self.linear.weight
        return x - self.mean - self.linear(x) @ weight / weight[0].square().sum()


def _explains(scores: Tensor, y: Tensor) -> Tensor:
    """Which orthonormal columns of `scores` carry 1% of the variance of `y`, beyond chance.

    A clearance between two large sizes hardly spreads, and yet may be all that matters.
    """
    y = y - y.mean(0)
    shares = (scores.T @ y).square().sum(1) / y.square().sum().clamp(min=1e-30)
    unexplained = 1 - shares.cumsum(0) + shares
    return (shares > 0.01) & (shares > 20 * unexplained / len(y))
