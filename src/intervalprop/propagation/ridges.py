"""Many ascents at once that can follow a narrow ridge, such as that of a resonance.

It is a proximal quasi-Newton method with a curvature of rank one, after Becker and Fadili (2012).
`climbing.climb` moves each input by itself, and so stalls on a ridge that lies across them.
"""

import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop.interval import Interval
from intervalprop.propagation.climbing import Objective, Rows, kept

Column = Float[Tensor, "rows 1"]
# By how much of its promise a step kept: below the second share, the curvature is measured anew;
# above the first, the reach grows by the first factor. After a loss it shrinks by the second.
_KEPT, _FACTORS = (0.5, 0.75), (3.0, 0.4)
# A short step is still taken if the box has room for so many floors, down to this share of one.
_ROOM, _SHORTEST = 3.0, 1e-3


def follow(
    objective: Objective, box: Interval, x: Rows, step: float, steps: int, floor: Tensor
) -> tuple[Float[Tensor, " rows"], Rows]:
    """Each row's height and peak in one box, from a first `step` in its radii.

    A row ends when it can no longer hope to gain its `floor`.
    """

    def sloped(at: Rows, rows: Tensor) -> tuple[Column, Rows]:
        with torch.enable_grad():
            x = torch.addcmul(box.centre, box.radius, at).requires_grad_()
            value = objective(x, rows)
            return value.detach()[:, None], torch.autograd.grad(value.sum(), x)[0] * box.radius

    at = ((x - box.centre) / box.radius.clamp(min=1e-300)).clamp(-1, 1)
    rows, floor = torch.arange(len(at), device=at.device), floor[:, None]
    height, slope = sloped(at, rows)
    best, best_at, across = height.clone(), at.clone(), torch.zeros_like(at)
    reach = step / slope.abs().amax(1, keepdim=True).clamp(min=1e-100)
    for _ in range(steps):
        move, along = _step(slope, across, reach, at)
        promise = _dot(slope, move) - _dot(across, move).square() / 2
        room = (along.abs() - along * at).sum(1, keepdim=True)
        least = floor.where(room <= _ROOM * floor, _SHORTEST * floor)
        if not len(going := (promise > least).nonzero()[:, 0]):
            break
        state = rows, floor, at, height, slope, across, reach, move, promise
        rows, floor, at, height, slope, across, reach, move, promise = kept(state, going)

        moved = (at + move).clamp(-1, 1)
        value, there = sloped(moved, rows)
        share, bend = (value - height) / promise, _dot(slope - there, move)
        stale = (share < _KEPT[1]) | ~across.any(1, keepdim=True)
        across = ((slope - there) / bend.sqrt()).where(stale & (bend > 1e-200), across)
        rose = share > 0
        reach = reach * torch.where(
            share > _KEPT[0], _FACTORS[0], torch.where(rose, 1, _FACTORS[1])
        )
        at, slope = moved.where(rose, at), there.where(rose, slope)
        height = value.where(rose, height)
        best.index_copy_(0, rows, height)
        best_at.index_copy_(0, rows, at)
    inside = torch.addcmul(box.centre, box.radius, best_at).clamp(box.lower, box.upper)
    return best[:, 0], inside.where(best_at > -1, box.lower).where(best_at < 1, box.upper)


def _step(slope: Rows, across: Rows, reach: Column, at: Rows) -> tuple[Rows, Rows]:
    """The `d` within the box that maximises `slope.d - (across.d)^2 / 2 - |d|^2 / (2 reach)`, and
    the slope that is left along the ridge there.

    It is `reach * (slope - m * across)`, cut off at the box, for the `m` that equals `across.d`.
    Their difference rises with `m`, and is straight but where an input meets the box.
    """
    low, high = -1 - at, 1 - at

    def moves(m: Tensor) -> Float[Tensor, "rows some inputs"]:
        free = reach[..., None] * (slope[:, None] - m[..., None] * across[:, None])
        return free.clamp(low[:, None], high[:, None])

    most = 2 * across.abs().sum(1, keepdim=True) + 1e-300
    meets = [((slope - end / reach) / across).nan_to_num(0) for end in (low, high)]
    kinks = torch.cat([*meets, -most, most], dim=1).clamp(-most, most).sort(1).values
    excess = kinks - (moves(kinks) * across[:, None]).sum(2)
    after = (excess < 0).sum(1, keepdim=True).clamp(1, kinks.shape[1] - 1)
    below, above = excess.gather(1, after - 1), excess.gather(1, after)
    share = (below / (below - above)).nan_to_num(0)
    m = kinks.gather(1, after - 1).lerp(kinks.gather(1, after), share)
    return moves(m)[:, 0], slope - m * across


def _dot(a: Rows, b: Rows) -> Column:
    return (a * b).sum(1, keepdim=True)
