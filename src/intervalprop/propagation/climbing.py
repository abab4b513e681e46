"""Starting points in a box, and many gradient ascents at once."""

import functools
from collections.abc import Callable

import torch
from jaxtyping import Float, Int
from torch import Tensor

Rows = Float[Tensor, "rows inputs"]
Objective = Callable[[Rows, Int[Tensor, " rows"]], Float[Tensor, " rows"]]


@functools.lru_cache(maxsize=32)
@torch.inference_mode(False)
def pattern(inputs: int, groups: int, samples: int) -> Float[Tensor, "points inputs"]:
    """The centre of `[-1, 1]^inputs`, then groups of a Sobol set, partly on faces and corners."""
    sobol = torch.quasirandom.SobolEngine(
        min(inputs, torch.quasirandom.SobolEngine.MAXDIM), scramble=False
    )
    unit = sobol.draw(groups * samples + 1)[1:]
    unit = unit.repeat(1, -(-inputs // unit.shape[1]))[:, :inputs]
    stretch = torch.tensor([1.0, 1.5, 1.0, 1e3]).repeat_interleave(-(-samples // 4))
    stretched = (2 * unit - 1) * stretch[:samples].repeat(groups)[:, None]
    return torch.cat([unit.new_zeros(1, inputs), stretched.clamp(-1, 1)])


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
    ends when a step promises less than `floor` plus `tolerance` times its first slope.
    """
    best, best_at = torch.full_like(at[:, 0], -torch.inf), at.clone()
    active = torch.arange(len(at), device=at.device)
    previous, scale = torch.zeros_like(at), None
    for _ in range(steps):
        with torch.enable_grad():
            x = torch.addcmul(centre, radius, at).requires_grad_()
            value = objective(x, active)
            slope = torch.autograd.grad(value.sum(), x)[0].mul_(radius)
        better = (~(value <= best[active])).nonzero()[:, 0]
        best[active[better]], best_at[active[better]] = value[better], at[better]
        if scale is None:
            scale = tolerance * slope.abs().sum(1) + floor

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
            state = active, centre, radius, at, step, previous, scale
            active, centre, radius, at, step, previous, scale = (item[going] for item in state)
    return best, best_at
