"""Projection of the inputs on the directions that the training data spans."""

import torch
from torch import Tensor, nn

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
    def of(cls, samples: Tensor, cutoff: float) -> "Projection | None":
        """Keep directions whose spread exceeds `cutoff` times the largest; None if all do."""
        mean = samples.mean(0)
        centred = samples[:: 1 + len(samples) // _MOST_SAMPLES] - mean
        _, values, directions = torch.linalg.svd(centred, full_matrices=False)
        spread = values / len(centred) ** 0.5
        rank = int((spread > cutoff * spread[0]).sum())
        if rank in (0, len(mean)):
            return None
        weight = directions[:rank] / spread[0]
        projection = cls(len(mean), rank)
        projection.linear.weight.copy_(weight)
        projection.linear.bias.copy_(-weight @ mean)
        projection.mean.copy_(mean)
        projection.largest_residual.copy_(projection._residual(samples.to(projection.mean)).max())
        return projection

    def discards(self, x: Tensor) -> Tensor:
        """Which rows lose clearly more to the projection than any training sample did."""
        return self._residual(x) > 3 * self.largest_residual + 0.01

    def _residual(self, x: Tensor) -> Tensor:
        """For each row, the largest entry of the part that the projection discards."""
        weight = self.linear.weight
        kept = self.linear(x) @ weight / weight[0].square().sum()
        return (x - self.mean - kept).abs().amax(1)
