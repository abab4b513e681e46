"""Projection of the inputs on the directions that the training data spans."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.compiler import is_exporting

CUTOFF = 0.003
# A direction that spreads less than this share of the largest is rounding noise.
_NOISE = 1e-6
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
    def of(
        cls, x: Tensor, in_field: Tensor, cutoff: float, targets: Sequence[Tensor] = ()
    ) -> "Projection | None":
        """The result is None if every direction is kept.

        The columns `in_field` keep what spreads more than `cutoff` times their largest direction,
        or explains a target. The others are taken apart, so that a long field cannot drown them,
        and lose exact dependencies only.
        """
        mean, rows = x.mean(0), slice(None, None, 1 + len(x) // _MOST_SAMPLES)
        blocks = []
        for columns, least in ((in_field, cutoff), (~in_field, _NOISE)):
            if columns.any():
                kept = _components((x[rows] - mean)[:, columns], least, [y[rows] for y in targets])
                blocks.append(kept.new_zeros(len(kept), len(mean)))
                blocks[-1][:, columns] = kept
        weight = torch.cat(blocks)
        if len(weight) in (0, len(mean)):
            return None
        projection = cls(len(mean), len(weight))
        projection.linear.weight.copy_(weight)
        projection.linear.bias.copy_(-weight @ mean)
        projection.mean.copy_(mean)
        residual = projection._residual(x.to(projection.mean) - projection.mean)
        projection.largest_residual.copy_(residual.abs().max())
        return projection

    def discards(self, x: Tensor, radius: Tensor | None = None) -> Tensor:
        """Which points, or boxes around them, lose clearly more than any training sample did."""
        lost = self._residual(x - self.mean).abs()
        if radius is not None:
            every = torch.arange(len(self.mean), device=x.device)
            uncertain = every if is_exporting() else every[radius.any(0)]
            axes = (uncertain[:, None] == every).to(x)
            lost = lost + radius[:, uncertain] @ self._residual(axes).abs()
        return lost.amax(1) > 3 * self.largest_residual + 0.01

    def _residual(self, centred: Tensor) -> Tensor:
        weight = self.linear.weight
        return centred - (centred @ weight.T / weight.square().sum(1)) @ weight


def _components(centred: Tensor, cutoff: float, targets: list[Tensor]) -> Tensor:
    """Orthogonal rows, scaled so that the first has unit spread."""
    scores, values, directions = torch.linalg.svd(centred, full_matrices=False)
    spread = values / len(scores) ** 0.5
    kept = spread > cutoff * spread[0]
    for y in targets:
        kept |= _explains(scores, y) & (spread > _NOISE * spread[0])
    rank = int(kept.nonzero().max()) + 1 if kept.any() else 0
    return directions[:rank] / spread[0]


def _explains(scores: Tensor, y: Tensor) -> Tensor:
    """Which orthonormal columns of `scores` carry 1% of the variance of `y`, beyond chance.

    A clearance between two large sizes hardly spreads, and yet may be all that matters.
    """
    y = y - y.mean(0)
    shares = (scores.T @ y).square().sum(1) / y.square().sum().clamp(min=1e-30)
    unexplained = 1 - shares.cumsum(0) + shares
    return (shares > 0.01) & (shares > 20 * unexplained / len(y))
