"""Inner bounds by a batched, multi-start gradient search."""

from dataclasses import dataclass

import torch
from torch import Tensor

from intervalprop.backbones.network import Network
from intervalprop.errors import InputError, require_count
from intervalprop.interval import Interval
from intervalprop.propagation import climbing
from intervalprop.propagation.attained import differentiable, is_tracked
from intervalprop.propagation.engine import Engine

CLIMBS_AT_ONCE = 8192
_SAMPLED_AT_ONCE = 1 << 21


@dataclass(frozen=True)
class GradientSearch(Engine):
    """Solves the two optimisations of every output of every box together.

    Each climbs from the centre of the box, and from the best point in each of `starts` groups of
    samples. The network attains every bound, so its true range can only be wider.

    Args:
        starts: Starting points besides the centre.
        samples: Points sampled in each box for each start, on its faces and corners too.
        steps: The most evaluations along one climb.
        tolerance: A climb ends when a step promises less than this share of the range.
    """

    starts: int = 4
    samples: int = 128
    steps: int = 100
    tolerance: float = 1e-4

    def __post_init__(self) -> None:
        for name, least in (("starts", 0), ("samples", 1), ("steps", 2)):
            require_count(name, getattr(self, name), least)
        if not (isinstance(self.tolerance, int | float) and 0 <= self.tolerance < 1):
            raise InputError(
                f"tolerance must be a number from 0 to below 1, not {self.tolerance!r}."
            )

    def __call__(self, network: Network, box: Interval) -> Interval:
        if is_tracked(box):
            return self.extremes(network, box)[0]
        return self._search(network, box, keep_inputs=False)[0]

    def extremes(self, network: Network, box: Interval) -> tuple[Interval, Tensor]:
        """The bounds, and the inputs that attain them, `[boxes, 2, outputs, inputs]`."""
        bounds, at = self._search(network, box, keep_inputs=True)
        return differentiable(bounds, network, box, at), at

    @torch.inference_mode(False)
    @torch.no_grad()
    def _search(
        self, network: Network, box: Interval, keep_inputs: bool
    ) -> tuple[Interval, Tensor]:
        box = box.map(torch.clone)
        outputs, inputs = network(box.lower[:1]).shape[1], box.lower.shape[1]
        values = box.lower.new_empty(len(box), 2, outputs)
        where = box.lower.new_empty(len(box), 2, outputs, inputs if keep_inputs else 0)
        pattern = climbing.pattern(inputs, self.starts, self.samples).to(box.lower)
        climbs = 2 * (1 + self.starts)
        width = max(1, min(outputs, CLIMBS_AT_ONCE // climbs, _SAMPLED_AT_ONCE // len(pattern)))
        height = max(1, min(CLIMBS_AT_ONCE // climbs, _SAMPLED_AT_ONCE // len(pattern)) // width)
        height = min(height, max(1, _SAMPLED_AT_ONCE // (16 * len(pattern))))
        for column in range(0, outputs, width):
            columns = slice(column, column + width)
            part = network.select(torch.arange(outputs, device=values.device)[columns])
            for row in range(0, len(box), height):
                rows = slice(row, row + height)
                values[rows, :, columns], x = self._block(part, box[rows], pattern)
                if keep_inputs:
                    where[rows, :, columns] = x
        return Interval(-values[:, 0], values[:, 1]), where

    def climbed(
        self,
        objective: climbing.Objective,
        centre: Tensor,
        radius: Tensor,
        at: Tensor,
        step: Tensor,
    ) -> tuple[Tensor, Tensor]:
        """The peak from each start `at`, and where it lies, in radii from the centre."""
        return climbing.climb(objective, centre, radius, at, step, self.steps, self.tolerance)

    def _block(self, network: Network, box: Interval, pattern: Tensor) -> tuple[Tensor, Tensor]:
        """Maxima of `-f` and of `f`, `[boxes, 2, outputs]`, and where they lie."""
        centre, radius = box.centre, box.radius
        sampled = network(centre[:, None] + radius[:, None] * pattern)
        boxes, _, outputs = sampled.shape
        groups = sampled[:, 1:].view(boxes, self.starts, self.samples, outputs)
        first = 1 + self.samples * torch.arange(self.starts, device=pattern.device)[:, None]
        best = torch.stack([groups.argmin(2), groups.argmax(2)], dim=1) + first
        start = torch.cat([best.new_zeros(boxes, 2, 1, outputs), best], dim=2)

        axes = (torch.arange(size, device=start.device) for size in start.shape)
        row, side, _, column = torch.cartesian_prod(*axes).unbind(1)
        at, sign = pattern[start.flatten()], 2.0 * side.to(centre.dtype) - 1
        # From the centre, one step reaches the corner that the gradient points to.
        step = torch.where(start.flatten() == 0, 1.0, 0.25).to(at)[:, None].expand_as(at)

        def objective(x: Tensor, rows: Tensor) -> Tensor:
            return sign[rows] * network.one_output(x, column[rows])

        value, at = self.climbed(objective, centre[row], radius[row], at, step)
        value, winner = value.view(start.shape).max(dim=2)
        at = at.view(*start.shape, -1).take_along_dim(winner[:, :, None, :, None], dim=2)[:, :, 0]
        return value, centre[:, None, None] + radius[:, None, None] * at
