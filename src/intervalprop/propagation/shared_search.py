"""One search of a box for all nodes of a field, with and without an allowance for its error."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor

from intervalprop.interval import Interval
from intervalprop.propagation.climbing import Objective, Rows, climb, pattern
from intervalprop.propagation.expansion import Expansion
from intervalprop.propagation.pooling import pool
from intervalprop.propagation.whole import Whole

Points = Float[Tensor, "boxes points inputs"]

_AT_ONCE = 1024
_STEPS, _TOLERANCE = 60, 3e-5
# With more leaders than this, a safe end is taken at the points that the estimates led to.
_FEW = 4


class Found(NamedTuple):
    """Along axis 0 come the estimate and, with an allowance, the safe and the inner ends."""

    values: Float[Tensor, "kinds 2 boxes nodes"]
    at: Float[Tensor, "kinds 2 boxes nodes inputs"] | None


@dataclass(frozen=True, eq=False)
class SharedSearch:
    """Samples the box, climbs for some leading nodes, and lets every node pick from all points.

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
        box = self.whole.narrowed(box.map(torch.clone))
        leaders = self._leaders(box)
        count = 1 + groups * samples + len(self.hints) + 4 * len(leaders)
        parts = [
            self._search(part, leaders, groups, samples, locate)
            for part in box.split(max(1, (1 << 22) // (count * max(32, box.lower.shape[1]))))
        ]
        at = torch.cat([part.at for part in parts if part.at is not None], 2) if locate else None
        return Found(torch.cat([part.values for part in parts], dim=2), at)

    def _leaders(self, box: Interval) -> Int[Tensor, " leaders"]:
        """Samples come near every node's extremes in few dimensions, but not in many."""
        varying = int((box.width > 0).any(0).sum())
        return self.field.leaders[: 32 if varying <= 5 else 128 if varying <= 12 else None]

    def _search(
        self, box: Interval, leaders: Tensor, groups: int, samples: int, locate: bool
    ) -> Found:
        points = self._samples(box, groups, samples)
        mean, variance = self._moments(points)
        if box.width.any():
            estimate = mean @ self.field.modes[:, leaders].double()
            starts = groups if len(leaders) <= _FEW else 1
            peaks = self._peaks(box, points, estimate, torch.zeros(()), leaders, starts, None)
            if variance is not None and len(leaders) <= _FEW:
                allowance = self.field.allowance(variance, leaders)
                safe = self._peaks(box, points, estimate, allowance, leaders, starts, peaks)
                peaks = torch.cat([peaks, safe], dim=1)
            more = self._moments(peaks)
            points, mean = torch.cat([points, peaks], 1), torch.cat([mean, more[0]], 1)
            if variance is not None and more[1] is not None:
                variance = torch.cat([variance, more[1]], 1)
        values, where = pool(self.field, mean, variance, locate)
        rows = torch.arange(len(box), device=points.device)[:, None]
        return Found(values, None if where is None else points[rows, where])

    def _samples(self, box: Interval, groups: int, samples: int) -> Points:
        if not box.width.any():
            return box.lower[:, None]
        unit = pattern(box.lower.shape[1], groups, samples).to(box.lower)
        points = box.centre[:, None] + box.radius[:, None] * unit
        points = torch.cat([points, self.hints.expand(len(box), -1, -1)], dim=1)
        return self.whole.rounded(points, box[:, None])

    def _moments(self, points: Points) -> tuple[Tensor, Tensor | None]:
        """The mean of the coefficients, and their variance if it is needed."""
        parts, shape = map(self.inputs_of, points.flatten(0, 1).split(_AT_ONCE)), points.shape[:2]
        if not self.allowing:
            return torch.cat([self.field.mean(x) for x in parts]).unflatten(0, shape), None
        mean, variance = map(torch.cat, zip(*map(self.field.moments, parts), strict=True))
        return mean.unflatten(0, shape), variance.unflatten(0, shape)

    def _peaks(
        self,
        box: Interval,
        points: Points,
        estimate: Float[Tensor, "boxes points leaders"],
        allowance: Tensor,
        leaders: Tensor,
        groups: int,
        earlier: Points | None,
    ) -> Points:
        """Where each leader is least and greatest: with the allowance, if `earlier` are without."""
        heights = torch.stack([allowance - estimate, allowance + estimate], dim=2).flatten(2)
        parts = torch.arange(points.shape[1], device=points.device).tensor_split(groups)
        best = torch.stack([heights[:, part].argmax(1) + part[0] for part in parts], dim=1)
        rows = torch.arange(len(box), device=points.device)[:, None, None]
        first = points[:, :1].expand(-1, best.shape[2], -1) if earlier is None else earlier
        x = torch.cat([first[:, None], points[rows, best]], dim=1)
        step = torch.full_like(x, 0.25)
        # From the centre, one step reaches the corner that the gradient points to.
        step[:, 0] = 1.0 if earlier is None else 0.1

        sign = torch.tensor([-1.0, 1.0]).to(x).repeat_interleave(len(leaders))
        row, node, sign = (
            it.expand(x.shape[:3]).flatten() for it in (rows, leaders.repeat(2), sign)
        )
        starts, steps, ends = x.flatten(0, 2), step.flatten(0, 2), []
        for part in torch.arange(len(row), device=row.device).split(4 * _AT_ONCE):
            objective = self._objective(node[part], sign[part], safe=earlier is not None)
            ends.append(self._climb(objective, box[row[part]], starts[part], steps[part]))
        height, at = map(torch.cat, zip(*ends, strict=True))
        winner = height.view(x.shape[:3]).argmax(1)
        return at.view(x.shape).take_along_dim(winner[:, None, :, None], dim=1)[:, 0]

    def _objective(self, nodes: Tensor, sign: Tensor, safe: bool) -> Objective:
        field = self.field
        modes, leftover = field.modes[:, nodes].T.double(), field.leftover[nodes].double()

        def height(x: Rows, rows: Tensor) -> Tensor:
            if not safe:
                return sign[rows] * (field.mean(self.inputs_of(x)) * modes[rows]).sum(1)
            mean, variance = field.moments(self.inputs_of(x))
            variance = (variance * modes[rows].square()).sum(1) + leftover[rows].square() + 1e-30
            allowance = field.inflation[nodes[rows]] * variance.sqrt()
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
    return height, torch.addcmul(centre, radius, at).clamp(box.lower, box.upper)
