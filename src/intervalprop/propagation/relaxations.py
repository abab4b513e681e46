"""A line below and a line above each activation, over an interval of its argument."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from intervalprop.backbones.activations import SILU_ARGMIN, unsupported
from intervalprop.interval import Interval
from intervalprop.propagation._chain import negative_slope

# SiLU is convex between minus this and this, and concave outside.
_SILU_BEND = 2.3993572805154675

_Curve = Callable[[Tensor], Tensor]


@dataclass(frozen=True, eq=False)
class Line:
    slope: Tensor
    offset: Tensor

    def __call__(self, z: Tensor) -> Tensor:
        return torch.addcmul(self.offset, self.slope, z)

    def turned(self) -> Line:
        """The line after half a turn about the origin."""
        return Line(self.slope, -self.offset)


@dataclass(frozen=True, eq=False)
class Relaxation:
    """`lower(z) <= activation(z) <= upper(z)` for every `z` in the interval."""

    lower: Line
    upper: Line


def relax(activation: nn.Module, z: Interval) -> Relaxation:
    kind = type(activation)
    if kind in (nn.ReLU, nn.LeakyReLU) and 0 <= (leak := negative_slope(activation)) <= 1:
        return _relax_relu(z, leak)
    if kind is nn.Tanh:
        return Relaxation(_above_tanh(-z).turned(), _above_tanh(z))
    if kind is nn.SiLU:
        return _relax_silu(z)
    raise unsupported(activation)


def _relax_relu(z: Interval, leak: float) -> Relaxation:
    """The chord above; below, the branch that covers more of the interval."""
    left, right = z.lower.clamp(max=0), z.upper.relu()
    share = right / (right - left).clamp(min=torch.finfo(right.dtype).tiny ** 0.5)
    below, above, offset = share.detach().round(), share, -left * share
    if leak:
        below, above = leak + (1 - leak) * below, leak + (1 - leak) * above
        offset = (1 - leak) * offset
    return Relaxation(Line(below, torch.zeros_like(below)), Line(above, offset))


def _above_tanh(z: Interval) -> Line:
    before = (-z.lower).relu()
    touch = torch.asinh(before + 1.4 * (1 - 24 / (24 + before.square()))) / 2
    return _above_bend(torch.tanh, lambda x: 1 - x.tanh().square(), z, 0.0, touch)


def _relax_silu(z: Interval) -> Relaxation:
    """As `silu(z) = silu(-z) + z`, it is enough to relax intervals centred at or above zero."""
    flip = z.centre < 0
    z = Interval(torch.where(flip, -z.upper, z.lower), torch.where(flip, -z.lower, z.upper))

    touch = _SILU_BEND + 1.45 * torch.log(_SILU_BEND / z.lower.clamp(1e-12, _SILU_BEND))
    upper = _above_bend(nn.functional.silu, _silu_slope, z, _SILU_BEND, touch)

    # Half a turn makes the line below SiLU a line above `x * sigmoid(-x)`.
    beyond = (z.upper - _SILU_BEND).relu()
    rate = 0.88 - 1.7 / (beyond + 4)
    touch = SILU_ARGMIN - (_SILU_BEND + SILU_ARGMIN) / (1 + rate * beyond)
    lower = _above_bend(
        lambda x: -nn.functional.silu(-x), lambda x: _silu_slope(-x), -z, -_SILU_BEND, touch
    ).turned()

    return Relaxation(
        *(Line(torch.where(flip, 1 - it.slope, it.slope), it.offset) for it in (lower, upper))
    )


def _silu_slope(z: Tensor) -> Tensor:
    gate = z.sigmoid()
    return gate * (1 + z * (1 - gate))


def _above_bend(f: _Curve, df: _Curve, z: Interval, bend: float, touch: Tensor) -> Line:
    """A line above a curve that is convex before `bend` and concave after it.

    The line of least area is the chord, if that clears the curve, and otherwise a tangent to the
    concave part: at the centre, or further right if it must pass over the lower end. `touch`, at
    or after `bend`, is a fitted estimate of where the tangent from the lower end touches. Only
    tightness rests on it: `f(x) - slope * x` peaks at an end or at the point of tangency, and the
    offset is the largest of the three.
    """
    at_lower, at_upper, centre = f(z.lower), f(z.upper), z.centre
    resolved = z.width > torch.finfo(centre.dtype).eps ** 0.5 * (1 + centre.abs())
    chord = (at_upper - at_lower) / torch.where(resolved, z.width, 1)
    chord = torch.where(resolved, chord, df(centre))
    clears = (z.upper <= bend) | ((z.lower < bend) & (df(z.upper) >= chord))

    point = centre.maximum(touch).minimum(z.upper)
    slope = torch.where(clears, chord, df(point))
    at_ends = torch.maximum(at_lower - slope * z.lower, at_upper - slope * z.upper)
    return Line(slope, at_ends.maximum(f(point) - slope * point))
