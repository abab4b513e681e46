"""One search of a box for all nodes of an emulator, with and without its allowance."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from intervalprop.emulation.channel import Channel, Expansion
from intervalprop.emulation.support import Support
from intervalprop.interval import Interval
from intervalprop.propagation.climbing import Objective, Rows, Whole, climb, pattern

_IN_CACHE = 1 << 17
Points = Float[Tensor, "boxes points inputs"]
_PEAKS_AT_ONCE = 2048
_STEPS, _TOLERANCE = 50, 3e-5
_AT_ONCE, _IN_MEMORY = 1024, 1 << 23
_FEW, _SAFE_LEADERS = 4, 32
_SLIGHT, _SLIGHT_IN_FIELD = 1e-3, 0.05
# The shares of their widths by which new leaders may still gain when no more are taken on.
_SETTLED = 2e-3
# Groups of samples, and samples in each, for boxes up to each share of the runs' range.
_EFFORTS = {0.6: (2, 32), torch.inf: (8, 128)}
_OF_FIELDS = (2, 128)


class Pooled(NamedTuple):
    """Axis 1 is the lower and the upper end, and `where` tells the points that attain them.

    Along axis 0 come the estimate and, with an allowance, the safe and the inner ends. The
    last are not located.
    """

    values: Float[Tensor, "kinds 2 boxes nodes"]
    where: Int[Tensor, "kinds 2 boxes nodes"] | None


def pool(
    field: Expansion,
    mean: Float[Tensor, "boxes points coefficients"],
    variance: Float[Tensor, "boxes points coefficients"] | None,
    locate: bool,
) -> Pooled:
    (boxes, points, _), nodes = mean.shape, field.modes.shape[1]
    values = mean.new_empty(1 if variance is None else 3, 2, boxes, nodes)
    where = torch.empty_like(values[:2], dtype=torch.long) if locate else None
    # Only differences within a box are rounded to the type of the modes.
    first, changes = mean[:, 0], (mean - mean[:, :1]).to(field.modes.dtype)
    variance = None if variance is None else variance.to(changes.dtype)
    width = max(64, _IN_CACHE // (boxes * points))
    for start in range(0, nodes, width):
        part = slice(start, start + width)
        modes = field.modes[:, part]
        estimate = changes @ modes
        pairs = [(estimate, estimate)]
        if variance is not None:
            allowance = field.allowance(variance, part)
            below, above = estimate - allowance, allowance.add_(estimate)
            pairs += [(below, above), (above, below)]
        for kind, (low, high) in enumerate(pairs):
            values[kind, 0, :, part], values[kind, 1, :, part] = low.amin(1), high.amax(1)
            if where is not None and kind < 2:
                where[kind, 0, :, part], where[kind, 1, :, part] = low.min(1)[1], high.max(1)[1]
        values[..., part] += first @ modes.double()
    return Pooled(values, where)


@dataclass(frozen=True, eq=False)
class Peaks:
    """Results hold the lower ends of all `nodes`, then their upper ends.

    `inputs_of` takes points of a box to the field's inputs.
    """

    field: Expansion
    whole: Whole
    inputs_of: Callable[[Tensor], Tensor]
    nodes: Int[Tensor, " nodes"]

    def __call__(
        self,
        box: Interval,
        points: Points,
        heights: Float[Tensor, "boxes points ends"],
        groups: int,
        estimates: Points | None = None,
    ) -> Points:
        """From the centre, and from the highest of each group of points.

        Given the peaks of the `estimates`, it starts there instead and adds the allowance.
        """
        parts = torch.arange(points.shape[1], device=points.device).tensor_split(groups)
        best = torch.stack([heights[:, part].argmax(1) + part[0] for part in parts], dim=1)
        rows = torch.arange(len(box), device=points.device)[:, None, None]
        first = points[:, :1].expand(-1, best.shape[2], -1) if estimates is None else estimates
        x = torch.cat([first[:, None], points[rows, best]], dim=1)
        step = torch.full_like(x, 0.25)
        # From the centre, one step reaches the corner that the gradient points to.
        step[:, 0] = 1.0 if estimates is None else 0.1

        sign = torch.tensor([-1.0, 1.0]).to(x).repeat_interleave(len(self.nodes))
        each = rows, self.nodes.repeat(2), sign
        row, node, sign = (it.expand(x.shape[:3]).flatten() for it in each)
        starts, steps, ends = x.flatten(0, 2), step.flatten(0, 2), []
        for part in torch.arange(len(row), device=row.device).split(_PEAKS_AT_ONCE):
            objective = self._objective(node[part], sign[part], safe=estimates is not None)
            ends.append(self._climb(objective, box[row[part]], starts[part], steps[part]))
        height, at = map(torch.cat, zip(*ends, strict=True))
        winner = height.view(x.shape[:3]).argmax(1)
        return at.view(x.shape).take_along_dim(winner[:, None, :, None], dim=1)[:, 0]

    def heights(
        self, mean: Float[Tensor, "boxes points coefficients"]
    ) -> Float[Tensor, "boxes points ends"]:
        estimate = mean @ self.field.modes[:, self.nodes].double()
        return torch.cat([-estimate, estimate], dim=2)

    def _objective(self, nodes: Tensor, sign: Tensor, safe: bool) -> Objective:
        field = self.field
        modes, leftover = field.modes[:, nodes].T.double(), field.leftover[nodes].double()

        def height(x: Rows, rows: Tensor) -> Tensor:
            if not safe:
                return sign[rows] * (field.mean(self.inputs_of(x)) * modes[rows]).sum(1)
            mean, variance = field.moments(self.inputs_of(x))
            variance = (variance * modes[rows].square()).sum(1) + leftover[rows].square() + 1e-300
            allowance = field.caution * field.inflation[nodes[rows]] * variance.sqrt()
            return sign[rows] * (mean * modes[rows]).sum(1) + allowance

        return height

    def _climb(
        self, objective: Objective, box: Interval, x: Rows, step: Rows
    ) -> tuple[Tensor, Rows]:
        height, x = _ascend(objective, box, x, step)
        if (self.whole.mask & (box.width > 0)).any():
            x, whole = self.whole.swept(objective, x, box), self.whole.mask
            held = box.map(lambda end: x.where(whole, end))
            height, x = _ascend(objective, held, x, step / 2)
        return height, x


def _ascend(objective: Objective, box: Interval, x: Rows, step: Rows) -> tuple[Tensor, Rows]:
    centre, radius = box.centre, box.radius
    at = ((x - centre) / radius.clamp(min=1e-300)).clamp(-1, 1)
    height, at = climb(objective, centre, radius, at, step, _STEPS, _TOLERANCE, floor=1e-12)
    inside = torch.addcmul(centre, radius, at).clamp(box.lower, box.upper)
    return height, inside.where(at > -1, box.lower).where(at < 1, box.upper)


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


class Extremes(NamedTuple):
    """The `_at` are empty unless they were asked for.

    Attributes:
        estimate: The model's own range.
        safe: With the allowance for its error.
        inner: What the output still reaches with the allowance counted against it.
    """

    estimate: Interval
    safe: Interval
    inner: Interval
    estimate_at: Float[Tensor, "boxes 2 values inputs"]
    safe_at: Float[Tensor, "boxes 2 values inputs"]


@dataclass(frozen=True, eq=False)
class Ranges:
    """With a `basis`, the boxes bound its coefficients."""

    channels: list[Channel]
    support: Support
    hints: Float[Tensor, "hints inputs"]
    discrete: Bool[Tensor, " inputs"]
    basis: Float[Tensor, "coefficients inputs"] | None

    def estimate(self, box: Interval) -> Interval:
        return Interval(*self._search(box, allowing=False, locate=False)[0][0])

    def extremes(self, box: Interval, locate: bool) -> Extremes:
        (estimate, safe, inner), at = self._search(box, True, locate)
        at = at.transpose(1, 2)
        return Extremes(Interval(*estimate), Interval(*safe), Interval(*inner), at[0], at[1])

    def _search(self, box: Interval, allowing: bool, locate: bool) -> tuple[Tensor, Tensor]:
        box, nodes = box.to(torch.float64), self.channels[0].modes.shape[1]
        shape = (3 if allowing else 1, 2, len(box), nodes, len(self.channels))
        values = box.lower.new_empty(shape)
        at = values.new_empty(2, *shape[1:], len(self.discrete) if locate else 0)
        for rows, effort in self._efforts(box, nodes):
            for index, channel in enumerate(self.channels):
                found = self._searcher(channel, allowing)(box[rows], *effort, locate)
                values[:, :, rows, :, index] = channel.physical(found.values)
                if found.at is not None:
                    at[:, :, rows, :, index] = self._inputs_of(found.at)
        return values.flatten(3), at.flatten(3, 4)

    def _efforts(self, box: Interval, nodes: int) -> list[tuple[Tensor, tuple[int, int]]]:
        """A box gets the same search whichever boxes it comes with."""
        hull = box if self.basis is None else box @ self.basis
        share = (hull.width / (self.support.high - self.support.low).clamp(min=1e-300)).amax(1)
        level = torch.bucketize(share, share.new_tensor([0, *_EFFORTS]))
        efforts = [(1, 1), *(_EFFORTS.values() if nodes == 1 else [_OF_FIELDS] * len(_EFFORTS))]
        return [((level == i).nonzero()[:, 0], efforts[i]) for i in level.unique().tolist()]

    def _searcher(self, channel: Channel, allowing: bool) -> SharedSearch:
        whole, hints = self.discrete, self.hints
        if self.basis is not None:
            whole = (self.basis[:, whole] == 1).any(1) & (self.basis.count_nonzero(1) == 1)
            hints = hints.new_empty(0, len(whole))
        return SharedSearch(channel, allowing, Whole(whole), hints, self._inputs_of)

    def _inputs_of(self, points: Tensor) -> Tensor:
        return points if self.basis is None else points @ self.basis
