"""One search of a box for all nodes of a field, with and without an allowance for its error."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop.interval import Interval
from intervalprop.propagation.climbing import pattern
from intervalprop.propagation.expansion import Expansion
from intervalprop.propagation.peaks import Peaks, Points
from intervalprop.propagation.pooling import pool
from intervalprop.propagation.whole import Whole

_AT_ONCE, _IN_MEMORY = 1024, 1 << 23
_FEW, _SAFE_LEADERS = 4, 32
_SLIGHT, _SLIGHT_IN_FIELD = 1e-3, 0.05
# The shares of their widths by which new leaders may still gain when no more are taken on.
_SETTLED = 2e-3


class Found(NamedTuple):
    """Along axis 0 come the estimate and, with an allowance, the safe and the inner ends."""

    values: Float[Tensor, "kinds 2 boxes nodes"]
    at: Float[Tensor, "kinds 2 boxes nodes inputs"] | None


class _Known(NamedTuple):
    """Points of each box, and the coefficients there. Without an allowance, no variance."""

    points: Points
    mean: Float[Tensor, "boxes points coefficients"]
    variance: Float[Tensor, "boxes points coefficients"]

    def joined(self, more: "_Known", rows: Tensor) -> "_Known":
        """`more` is for some of the boxes. The others repeat their centre."""
        filled = (
            old[:, :1].repeat(1, new.shape[1], 1).index_copy_(0, rows, new)
            for old, new in zip(self, more, strict=True)
        )
        return _Known(*(torch.cat(pair, dim=1) for pair in zip(self, filled, strict=True)))


@dataclass(frozen=True, eq=False)
class SharedSearch:
    """Samples the box, climbs for leading nodes, and lets every node pick from all the points.

    Leaders are taken on in rounds, until they gain little over the points known before. What the
    last round gained is what the other nodes may lack, and their safe ends are widened by it.

    Attributes:
        field: What is searched.
        allowing: Whether to find the ends with the allowance too.
        whole: The inputs that take whole numbers.
        hints: Points worth starting from, such as the runs with extreme results.
        inputs_of: From points of a box to the field's inputs.
    """

    field: Expansion
    allowing: bool
    whole: Whole
    hints: Float[Tensor, "hints inputs"]
    inputs_of: Callable[[Tensor], Tensor]

    @torch.inference_mode(False)
    @torch.no_grad()
    def __call__(self, box: Interval, groups: int, samples: int, locate: bool) -> Found:
        """Each end is climbed from the centre, and from the best of each group of samples."""
        box, leaders = self.whole.narrowed(box.map(torch.clone)), len(self.field.leaders)
        size = (groups * samples + 4 * leaders) * max(32, leaders, box.lower.shape[1])
        boxes = box.split(max(1, _IN_MEMORY // size))
        values, at = zip(*(self._search(it, groups, samples, locate) for it in boxes), strict=True)
        return Found(torch.cat(values, dim=2), torch.cat(at, dim=2) if locate else None)

    def _search(self, box: Interval, groups: int, samples: int, locate: bool) -> Found:
        known, lacking = self._at(self._samples(box, groups, samples)), box.lower[:, :1] * 0
        if len(rows := (box.width > 0).any(1).nonzero()[:, 0]):
            if len(self.field.leaders) <= _FEW and self.field.all_lead:
                known = self._climb_all(box, known, rows, groups)
            else:
                known, lacking = self._climb_leaders(box, known, rows)
                if self.allowing:
                    known = self._climb_safe(box, known, rows, groups=1, slight=_SLIGHT_IN_FIELD)
        variance = known.variance if self.allowing else None
        values, where = pool(self.field, known.mean, variance, locate)
        if self.allowing:
            margin = lacking * (values[0, 1] - values[0, 0])
            values[1] += torch.stack([-margin, margin])
        rows = torch.arange(len(box), device=values.device)[:, None]
        return Found(values, None if where is None else known.points[rows, where])

    def _climb_all(self, box: Interval, known: _Known, rows: Tensor, groups: int) -> _Known:
        peaks = Peaks(self.field, self.whole, self.inputs_of, self.field.leaders)
        found = peaks(box[rows], known.points[rows], peaks.heights(known.mean[rows]), groups)
        known = known.joined(self._at(found), rows)
        return self._climb_safe(box, known, rows, groups, _SLIGHT) if self.allowing else known

    def _climb_safe(
        self, box: Interval, known: _Known, rows: Tensor, groups: int, slight: float
    ) -> _Known:
        """For the first leaders, where the allowance is over a `slight` share of the width."""
        peaks = Peaks(self.field, self.whole, self.inputs_of, self.field.leaders[:_SAFE_LEADERS])
        heights = peaks.heights(known.mean[rows])
        allowance = self.field.allowance(known.variance[rows], peaks.nodes).repeat(1, 1, 2)
        own = (allowance.amax(1) > slight * _widths(heights)).any(1)
        if not own.any():
            return known
        rows, points = rows[own], known.points[rows[own]]
        estimates = points.take_along_dim(heights[own].argmax(1)[..., None], dim=1)
        safe = peaks(box[rows], points, (heights + allowance)[own], groups, estimates)
        return known.joined(self._at(safe), rows)

    def _climb_leaders(
        self, box: Interval, known: _Known, rows: Tensor
    ) -> tuple[_Known, Float[Tensor, "boxes 1"]]:
        """Also gives the share of its width that another node may still lack."""
        leaders, lacking = self.field.leaders, box.lower[:, :1] * 0
        # Samples come near every node's extremes in few dimensions, but not in many.
        done, wanted = 0, 64 if box.lower.shape[1] <= 5 else 128
        while len(rows) and done < len(leaders):
            peaks = Peaks(self.field, self.whole, self.inputs_of, leaders[done:wanted])
            before = peaks.heights(known.mean[rows])
            found = self._at(peaks(box[rows], known.points[rows], before, groups=1))
            after = peaks.heights(found.mean)
            gains = ((after.amax(1) - before.amax(1)) / _widths(after)).clamp(0, 1)
            useful = gains.topk(int((gains > 1e-9).sum(1).max()), dim=1).indices[..., None]
            known = known.joined(_Known(*(it.take_along_dim(useful, 1) for it in found)), rows)
            done, wanted, gain = wanted, 2 * wanted, gains.amax(1)
            lacking[rows, 0] = 0 if done >= len(leaders) and self.field.all_lead else gain
            rows = rows[gain > _SETTLED]
        return known, lacking

    def _samples(self, box: Interval, groups: int, samples: int) -> Points:
        if not box.width.any():
            return box.lower[:, None]
        unit = pattern(box.lower.shape[1], groups, samples).to(box.lower)
        points = box.centre[:, None] + box.radius[:, None] * unit
        points = torch.cat([points, self.hints.expand(len(box), -1, -1)], dim=1)
        return self.whole.rounded(points, box[:, None])

    def _at(self, points: Points) -> _Known:
        parts, shape = map(self.inputs_of, points.flatten(0, 1).split(_AT_ONCE)), points.shape[:2]
        if self.allowing:
            mean, variance = map(torch.cat, zip(*map(self.field.moments, parts), strict=True))
        else:
            mean = torch.cat([self.field.mean(x) for x in parts])
            variance = mean[:, :0]
        return _Known(points, mean.unflatten(0, shape), variance.unflatten(0, shape))


def _widths(heights: Float[Tensor, "boxes points ends"]) -> Float[Tensor, "boxes ends"]:
    """That of a node which hardly moves is no measure, so it counts as a little of the widest."""
    widths = heights.amax(1) - heights.amin(1)
    return widths.clamp(min=0.05 * widths.amax(1, keepdim=True)) + 1e-12
