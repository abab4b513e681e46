"""Gradient ascents to the ends of some nodes' ranges, many at once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import torch
from jaxtyping import Float, Int
from torch import Tensor

from intervalprop.emulation.response import ALL, Response
from intervalprop.emulation.tuning import SEARCH
from intervalprop.interval import Interval
from intervalprop.propagation.climbing import Objective, Rows, Whole

Points = Float[Tensor, "boxes points inputs"]
Coefficients = Float[Tensor, "boxes points coefficients"]
# Of each of some nodes, minus its value, and then of each its value: all are to be maximised.
Heights = Float[Tensor, "boxes points ends"]
# The coefficients at some points, and if asked for, their variance.
Source = Callable[[Rows, bool], tuple[Tensor, Tensor | None]]
_ASCENTS_AT_ONCE = 2048


class Evaluated(NamedTuple):
    """Points of each box, and the coefficients there. Without an allowance, no variance."""

    points: Points
    mean: Coefficients
    variance: Coefficients

    def joined(self, more: Self, rows: Tensor) -> "Evaluated":
        """`more` is for some of the boxes. The others repeat their centre."""
        filled = (
            old[:, :1].repeat(1, new.shape[1], 1).index_copy_(0, rows, new)
            for old, new in zip(self, more, strict=True)
        )
        return Evaluated(*(torch.cat(pair, dim=1) for pair in zip(self, filled, strict=True)))

    def at(self, boxes: Tensor | slice, points: Tensor | slice = ALL) -> "Evaluated":
        return Evaluated(*(it[boxes][:, points] for it in self))


def heights_of(below: Tensor, above: Tensor) -> Heights:
    return torch.cat([-below, above], dim=2)


def widths_of(heights: Heights) -> Float[Tensor, "boxes ends"]:
    widths = heights.amax(1) - heights.amin(1)
    return widths.clamp(min=SEARCH.least_width * widths.amax(1, keepdim=True)) + 1e-12


@dataclass(frozen=True, eq=False)
class Ascent:
    """Gradient ascents to the lower ends of some `nodes`, and then to their upper ends."""

    channel: Response
    whole: Whole
    source: Source
    nodes: Int[Tensor, " nodes"]

    def heights(self, mean: Coefficients) -> Heights:
        estimate = self.channel.band(mean, None, self.nodes).estimate
        return heights_of(estimate, estimate)

    def safe_heights(self, known: Evaluated, rows: Tensor | slice = ALL) -> Heights:
        _, below, above = self.channel.band(known.mean[rows], known.variance[rows], self.nodes)
        return heights_of(below, above)

    def __call__(
        self,
        box: Interval,
        points: Points,
        heights: Heights,
        groups: int,
        estimates: Points | None = None,
    ) -> Points:
        """The peak of each end, from the centre and from the highest of each group of points.

        Given the peaks of the `estimates`, it starts there and not at the centre, and adds the
        allowance.
        """
        parts = torch.arange(points.shape[1], device=points.device).tensor_split(groups)
        best = torch.stack([heights[:, part].argmax(1) + part[0] for part in parts], dim=1)
        rows = torch.arange(len(box), device=points.device)[:, None, None]
        first = points[:, :1].expand(-1, best.shape[2], -1) if estimates is None else estimates
        # [boxes, starts, ends, inputs]
        x = torch.cat([first[:, None], points[rows, best]], dim=1)
        step = torch.full_like(x, SEARCH.step_from_sample)
        step[:, 0] = SEARCH.step_from_centre if estimates is None else SEARCH.step_from_estimate

        row, end = (
            it.expand(x.shape[:3]).flatten() for it in (rows, torch.arange(x.shape[2]).to(rows))
        )
        starts, steps, safe = x.flatten(0, 2), step.flatten(0, 2), estimates is not None
        peaks = []
        for part in torch.arange(len(row), device=row.device).split(_ASCENTS_AT_ONCE):
            ascent = box[row[part]], starts[part], steps[part], SEARCH.steps, SEARCH.tolerance
            peaks.append(self.whole.ascended(self.objective(end[part], safe), *ascent))
        height, at = map(torch.cat, zip(*peaks, strict=True))
        winner = height.view(x.shape[:3]).argmax(1)
        return at.view(x.shape).take_along_dim(winner[:, None, :, None], dim=1)[:, 0]

    def objective(self, ends: Int[Tensor, " rows"], safe: bool) -> Objective:
        return lambda x, rows: self.of_each(*self.source(x, safe), ends[rows])

    def of_each(
        self, mean: Tensor, variance: Tensor | None, ends: Tensor | None = None
    ) -> Float[Tensor, " rows"]:
        """The height of each row at its own end. By default there is a row for every end."""
        count = len(self.nodes)
        ends = torch.arange(2 * count, device=mean.device) if ends is None else ends
        _, below, above = self.channel.band_of_each(mean, variance, self.nodes[ends % count, None])
        return above[:, 0].where(ends >= count, -below[:, 0])
