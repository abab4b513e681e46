"""Inputs that take whole numbers only, in a search."""

from dataclasses import dataclass

import torch
from jaxtyping import Bool
from torch import Tensor

from intervalprop.interval import Interval
from intervalprop.propagation.climbing import Objective, Rows

_TRIED = 16


@dataclass(frozen=True, eq=False)
class Whole:
    mask: Bool[Tensor, " inputs"]

    def narrowed(self, box: Interval) -> Interval:
        """To the whole numbers in each range, if it has any."""
        lower, upper = (box.lower - 1e-9).ceil(), (box.upper + 1e-9).floor()
        some = self.mask & (lower <= upper)
        return Interval(lower.where(some, box.lower), upper.where(some, box.upper))

    def rounded(self, x: Tensor, box: Interval) -> Tensor:
        return x.round().where(self.mask, x).clamp(box.lower, box.upper)

    def swept(self, objective: Objective, x: Rows, box: Interval) -> Rows:
        """Each row with its best value of one input after another, among the nearest values."""
        x, rows = self.rounded(x, box), torch.arange(len(x), device=x.device)
        for axis in (self.mask & (box.width > 0).any(0)).nonzero()[:, 0].tolist():
            lower, upper = box.lower[:, axis], box.upper[:, axis]
            count = min(_TRIED, int((upper - lower).max()) + 1)
            first = (x[:, axis] - count // 2).minimum(upper - count + 1).maximum(lower)
            tried = x.repeat(count, 1, 1)
            tried[..., axis] = (first + torch.arange(count).to(x)[:, None]).minimum(upper)
            x = tried[torch.stack([objective(each, rows) for each in tried]).argmax(0), rows]
        return x
