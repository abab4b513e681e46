"""How far the worst corners of a box lie beyond all runs.

Among many inputs, evenly spread runs all stay near the centre along any one direction. So they
cannot show what happens where many inputs are at their extremes together, such as a second contact
that closes. Inputs that seem idle may be the very ones that cause it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from intervalprop.interval import Interval
from intervalprop.propagation.climbing import Whole

Rows = Float[Tensor, "rows inputs"]

# An input seems idle if it does under this share of what the strongest does. It is empirical.
_IDLE = 0.1
# Ten runs an input come this near to the corners of six inputs, in ranges of the runs. A corner
# further out holds back a `pass`, and a study runs it.
NEAR = 0.6


@dataclass(frozen=True, eq=False)
class Corners:
    """Of one end of an output.

    Attributes:
        output: At some points.
        sign: 1 for its upper end, and -1 for its lower.
        runs: The inputs of the runs.
        known: The range that distances are a share of.
        counted: The inputs that have a low and a high end: no categories, and no fields.
        categories: Those whose levels are tried one by one.
    """

    output: Callable[[Rows], Float[Tensor, " rows"]]
    sign: int
    runs: Rows
    known: Interval
    counted: Bool[Tensor, " inputs"]
    categories: Bool[Tensor, " inputs"]

    @cached_property
    def signs(self) -> Float[Tensor, "3 inputs"]:
        """Towards the worst corner, and to the same with the idle inputs all high, and all low."""
        known, moving = self.known, self.counted & (self.known.width > 0)
        base = known.centre.where(self.counted, self.runs[0])
        steps = torch.diag(known.radius / 2)[moving]
        slopes = torch.zeros_like(base)
        slopes[moving] = self.output(base + steps) - self.output(base - steps)
        slopes = self.sign * slopes.nan_to_num(0, 0, 0)
        idle = slopes.abs() <= _IDLE * slopes.abs().max()
        own = slopes.sign().where(slopes.abs() > _IDLE**2 * slopes.abs().max(), 1)
        return torch.stack([own, own.where(~idle, 1), own.where(~idle, -1)]) * moving

    @cached_property
    def idle(self) -> int:
        return int((self.signs[1] != self.signs[2]).sum())

    def beyond(self, box: Interval) -> Float[Tensor, "boxes 3"]:
        """How much further each corner lies along its direction than any run, in `known` ranges."""
        directions = self.signs / self.signs.norm(dim=1, keepdim=True).clamp(min=1)
        directions = directions / self.known.width.where(self.known.width > 0, 1)
        return (box @ directions.T).upper - (self.runs @ directions.T).amax(0)

    def of(self, box: Interval) -> Float[Tensor, "3 inputs"]:
        """The corners of one box, `[inputs]`. What is not counted is at its worst."""
        x = box.upper.where(self.signs > 0, box.lower)
        if (free := ~self.counted & ~self.categories & (box.width > 0)).any():
            rises = self.output(x[0] + torch.diag(box.width)[free]) - self.output(x[:1])
            x[:, free] = box.upper[free].where(self.sign * rises > 0, box.lower[free])
        boxes, levels = box.map(lambda end: end.expand_as(x)), Whole(self.categories)
        return levels.swept(lambda rows, _: self.sign * self.output(rows), x, boxes)
