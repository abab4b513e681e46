"""The gradient of a searched bound: that of the model at the input which attains it."""

from collections.abc import Callable

import torch
from jaxtyping import Float, Int
from torch import Tensor

from intervalprop.backbones.network import Network
from intervalprop.interval import Interval

# For each row, one of the model's outputs there.
OneOutput = Callable[[Float[Tensor, "rows inputs"], Int[Tensor, " rows"]], Float[Tensor, " rows"]]
Ends = Float[Tensor, "boxes 2 outputs"]
_ROWS_AT_ONCE = 1024


def is_tracked(box: Interval) -> bool:
    return torch.is_grad_enabled() and (box.lower.requires_grad or box.upper.requires_grad)


def differentiable(bounds: Interval, network: Network, box: Interval, at: Tensor) -> Interval:
    """The `bounds` that `network` attains `at` some inputs, as a function of the box."""
    if not is_tracked(box):
        return bounds
    zeros = zero_with_slopes(box, at, network.one_output, network.one_output)
    return Interval(bounds.lower + zeros[:, 0], bounds.upper + zeros[:, 1])


def zero_with_slopes(
    box: Interval, at: Float[Tensor, "boxes 2 outputs inputs"], lower: OneOutput, upper: OneOutput
) -> Ends:
    """Zero, with the slopes in `box` of the least of `lower` and the greatest of `upper`.

    They are attained `at`. An input moves with the end of its range that it lies at, and one
    between its ends is at an optimum and counts for nothing (Danskin's theorem).
    """
    fixed = box.map(lambda end: end.detach()[:, None])
    rounding = 1e-5 * fixed.width + 4 * torch.finfo(at.dtype).eps * fixed.centre.abs()
    moves, zeros = box.map(lambda end: end - end.detach()), []
    for sign, output, x in zip((-1, 1), (lower, upper), at.unbind(1), strict=True):
        slopes = _slopes(output, x)
        low, high = x <= fixed.lower + rounding, x >= fixed.upper - rounding
        high = high & (~low | (sign * slopes > 0))
        parts = (
            (slopes * (low & ~high)) @ moves.lower[..., None],
            (slopes * high) @ moves.upper[..., None],
        )
        zeros.append((parts[0] + parts[1])[..., 0])
    return torch.stack(zeros, dim=1)


def _slopes(output: OneOutput, at: Float[Tensor, "boxes outputs inputs"]) -> Tensor:
    columns, found = torch.arange(at.shape[1], device=at.device).repeat(len(at)), []
    for x, own in zip(
        at.flatten(0, 1).split(_ROWS_AT_ONCE), columns.split(_ROWS_AT_ONCE), strict=True
    ):
        leaf = x.detach().requires_grad_()
        found.append(torch.autograd.grad(output(leaf, own).sum(), leaf)[0])
    return torch.cat(found).view_as(at)
