"""Back-substitution, the inner loop of CROWN."""

from typing import NamedTuple

import torch
from torch import Tensor


class Stage(NamedTuple):
    """A hidden layer in deviations from a reference point.

    With `z = weight @ x`, its output lies between `slope * z` and `(slope + spread) * z + gap`.
    """

    weight: Tensor
    slope: Tensor
    spread: Tensor
    gap: Tensor


def reach(weight: Tensor, stages: list[Stage], radius: Tensor) -> tuple[Tensor, Tensor]:
    """How far `weight @ stages(x)` can fall and rise while `|x| <= radius`."""
    if not stages:
        both = radius @ weight.abs().T
        return both, both
    rows = torch.cat([-weight, weight])
    total = radius.new_zeros(())
    for stage in reversed(stages):
        positive = rows.relu()
        total = total + positive @ stage.gap[..., None]
        rows = torch.addcmul(rows * stage.slope[:, None], positive, stage.spread[:, None])
        rows = rows @ stage.weight
    fall, rise = (total + rows.abs() @ radius[..., None])[..., 0].chunk(2, 1)
    return fall, rise
