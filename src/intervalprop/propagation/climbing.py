"""Starting points in a box, and many gradient ascents at once, over whole numbers too."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from intervalprop.interval import Interval

Rows = Float[Tensor, "rows inputs"]
Objective = Callable[[Rows, Int[Tensor, " rows"]], Float[Tensor, " rows"]]
_TRIED = 16
# An ascent that ends so many tolerances below its best has lost the peak.
_FALL = 30


@functools.lru_cache(maxsize=32)
@torch.inference_mode(False)
def pattern(inputs: int, groups: int, samples: int) -> Float[Tensor, "points inputs"]:
    """The centre of `[-1, 1]^inputs`, then groups of a Sobol set, partly on faces and corners.

    No corner comes twice, or it would be the best of every group and take all their ascents.
    """
    sobol = torch.quasirandom.SobolEngine(
        min(inputs, torch.quasirandom.SobolEngine.MAXDIM), scramble=False
    )
    unit = 2 * sobol.draw(groups * samples + 1) - 1
    unit = unit.repeat(1, -(-inputs // unit.shape[1]))[:, :inputs]
    quarter = torch.arange(4).repeat_interleave(-(-samples // 4))[:samples].repeat(groups)
    points = unit[1:].where(quarter[:, None] != 1, 1.5 * unit[1:]).clamp(-1, 1)
    points = unit[1:].where((points.abs() == 1).all(1, keepdim=True), points)
    # The first 2^inputs points of a Sobol set lie in as many orthants.
    rows = (quarter == 3).nonzero()[: 2 ** min(inputs, 30), 0]
    points[rows] = (unit[: len(rows)] >= 0) * 2.0 - 1
    return torch.cat([unit.new_zeros(1, inputs), points])


def climb(
    objective: Objective,
    centre: Rows,
    radius: Rows,
    at: Rows,
    step: Rows,
    steps: int,
    tolerance: float,
    floor: float = 1e-7,
) -> tuple[Float[Tensor, " rows"], Rows]:
    """Resilient ascent in box coordinates. The objective is told which rows are still going.

    Each input has its own step, which grows while its slope keeps its sign and halves when it
    flips. Only signs set the moves, so no input is left behind for being less sensitive. A row
    ends when a step promises less than `floor` plus `tolerance` times its first slope. One
    that has stepped off a narrow peak onto a plain goes back, with shorter steps.
    """
    best, best_at = torch.full_like(at[:, 0], -torch.inf), at.clone()
    active = torch.arange(len(at), device=at.device)
    previous, scale = torch.zeros_like(at), None
    for _ in range(steps):
        with torch.enable_grad():
            x = torch.addcmul(centre, radius, at).requires_grad_()
            value = objective(x, active)
            slope = torch.autograd.grad(value.sum(), x)[0].mul_(radius)
        value = value.detach()
        better = (~(value <= best.index_select(0, active))).nonzero()[:, 0]
        rows = active.index_select(0, better)
        best.index_copy_(0, rows, value.index_select(0, better))
        best_at.index_copy_(0, rows, at.index_select(0, better))
        if scale is None:
            scale = tolerance * slope.abs().sum(1) + floor

        direction = slope.sign()
        agreement = direction * previous
        # A factor of 1.2 where the signs agree, 0.5 where they differ and 1 at the start.
        step = (step * (1 + agreement * (0.35 - 0.15 * agreement))).clamp_(max=2)
        moved = torch.addcmul(at, step, direction).clamp_(-1, 1)
        promising = ((moved - at) * slope).sum(1) > scale
        lost = ~promising & (best[active] - value > _FALL * scale)
        if lost.any():
            moved[lost], step[lost], direction[lost] = best_at[active[lost]], step[lost] / 4, 0
        going = (promising | lost).nonzero()[:, 0]
        if not len(going):
            break
        at, previous = moved, direction
        if len(going) < len(active):
            state = active, centre, radius, at, step, previous, scale
            active, centre, radius, at, step, previous, scale = kept(state, going)
    return best, best_at


def kept(tensors: Iterable[Tensor], rows: Tensor) -> list[Tensor]:
    """Several times faster than indexing each."""
    return [it.index_select(0, rows) for it in tensors]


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

    def ascended(
        self, objective: Objective, box: Interval, x: Rows, step: Rows, steps: int, tolerance: float
    ) -> tuple[Tensor, Rows]:
        """Whole numbers are first taken as real ones, then swept, and then held."""
        height, x = _ascend(objective, box, x, step, steps, tolerance)
        if (self.mask & (box.width > 0)).any():
            x = self.swept(objective, x, box)
            held = box.map(lambda end: x.where(self.mask, end))
            height, x = _ascend(objective, held, x, step / 2, steps, tolerance)
        return height, x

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


def _ascend(
    objective: Objective, box: Interval, x: Rows, step: Rows, steps: int, tolerance: float
) -> tuple[Tensor, Rows]:
    centre, radius = box.centre, box.radius
    at = ((x - centre) / radius.clamp(min=1e-300)).clamp(-1, 1)
    height, at = climb(objective, centre, radius, at, step, steps, tolerance, floor=1e-12)
    inside = torch.addcmul(centre, radius, at).clamp(box.lower, box.upper)
    return height, inside.where(at > -1, box.lower).where(at < 1, box.upper)
