"""Where chosen nodes of a field are least and greatest, by climbing from the best known points."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from jaxtyping import Float, Int
from torch import Tensor

from intervalprop.interval import Interval
from intervalprop.propagation.climbing import Objective, Rows, climb
from intervalprop.propagation.expansion import Expansion
from intervalprop.propagation.whole import Whole

Points = Float[Tensor, "boxes points inputs"]

_AT_ONCE = 2048
_STEPS, _TOLERANCE = 50, 3e-5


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
        for part in torch.arange(len(row), device=row.device).split(_AT_ONCE):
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
