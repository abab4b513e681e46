"""Inner bounds by a batched, multi-start gradient search."""

from dataclasses import dataclass

import torch
from torch import Tensor

from intervalprop.backbones.network import Network
from intervalprop.errors import InputError, require_count
from intervalprop.interval import Interval
from intervalprop.propagation.engine import Engine

_CLIMBS_AT_ONCE = 8192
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
        return self._search(network, box, keep_inputs=False)[0]

    def extremes(self, network: Network, box: Interval) -> tuple[Interval, Tensor]:
        """The bounds, and the inputs that attain them, `[boxes, 2, outputs, inputs]`."""
        return self._search(network, box, keep_inputs=True)

    @torch.inference_mode(False)
    @torch.no_grad()
    def _search(
        self, network: Network, box: Interval, keep_inputs: bool
    ) -> tuple[Interval, Tensor]:
        box = box.map(torch.clone)
        outputs, inputs = network(box.lower[:1]).shape[1], box.lower.shape[1]
        values = box.lower.new_empty(len(box), 2, outputs)
        where = box.lower.new_empty(len(box), 2, outputs, inputs if keep_inputs else 0)
        pattern = self._pattern(inputs).to(box.lower)
        climbs = 2 * (1 + self.starts)
        width = max(1, min(outputs, _CLIMBS_AT_ONCE // climbs, _SAMPLED_AT_ONCE // len(pattern)))
        height = max(1, min(_CLIMBS_AT_ONCE // climbs, _SAMPLED_AT_ONCE // len(pattern)) // width)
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

    def _pattern(self, inputs: int) -> Tensor:
        """The centre, then a Sobol set in `[-1, 1]^inputs` with its outer part on the faces."""
        count = self.starts * self.samples
        sobol = torch.quasirandom.SobolEngine(
            min(inputs, torch.quasirandom.SobolEngine.MAXDIM), scramble=False
        )
        unit = sobol.draw(count + 1)[1:]
        unit = unit.repeat(1, -(-inputs // unit.shape[1]))[:, :inputs]
        stretch = torch.tensor([1.0, 1.5, 1.0, 1e3]).repeat_interleave(-(-self.samples // 4))
        stretched = (2 * unit - 1) * stretch[: self.samples].repeat(self.starts)[:, None]
        return torch.cat([unit.new_zeros(1, inputs), stretched.clamp(-1, 1)])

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
        value, at = self._climb(network, centre[row], radius[row], column, sign, at, step)

        value, winner = value.view(start.shape).max(dim=2)
        at = at.view(*start.shape, -1).take_along_dim(winner[:, :, None, :, None], dim=2)[:, :, 0]
        return value, centre[:, None, None] + radius[:, None, None] * at

    def _climb(
        self,
        network: Network,
        centre: Tensor,
        radius: Tensor,
        column: Tensor,
        sign: Tensor,
        at: Tensor,
        step: Tensor,
    ) -> tuple[Tensor, Tensor]:
        """Resilient ascent of `sign * f[column]` in box coordinates; finished rows drop out.

        Each input has its own step, which grows while its slope keeps its sign and halves when it
        flips. Only signs set the moves, so no input is left behind for being less sensitive.
        """
        best, best_at = torch.full_like(sign, -torch.inf), at.clone()
        active = torch.arange(len(at), device=at.device)
        previous, scale = torch.zeros_like(at), None
        for _ in range(self.steps):
            with torch.enable_grad():
                x = torch.addcmul(centre, radius, at).requires_grad_()
                value = sign * network.one_output(x, column)
                slope = torch.autograd.grad(value.sum(), x)[0].mul_(radius)
            better = (~(value <= best[active])).nonzero()[:, 0]
            best[active[better]], best_at[active[better]] = value[better], at[better]
            if scale is None:
                scale = self.tolerance * slope.abs().sum(1) + 1e-7

            direction = slope.sign()
            agreement = direction * previous
            # A factor of 1.2 where the signs agree, 0.5 where they differ and 1 at the start.
            step = (step * (1 + agreement * (0.35 - 0.15 * agreement))).clamp_(max=2)
            moved = torch.addcmul(at, step, direction).clamp_(-1, 1)
            going = (((moved - at) * slope).sum(1) > scale).nonzero()[:, 0]
            if not len(going):
                break
            at, previous = moved, direction
            if len(going) < len(active):
                state = active, centre, radius, column, sign, at, step, previous, scale
                active, centre, radius, column, sign, at, step, previous, scale = (
                    item[going] for item in state
                )
        return best, best_at
