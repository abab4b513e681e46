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
# The derivative, from the argument and the value there.
_Slope = Callable[[Tensor, Tensor], Tensor]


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
        ends = z.map(_tanh)
        return Relaxation(_above_tanh(-z, -ends).turned(), _above_tanh(z, ends))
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


def _tanh(z: Tensor) -> Tensor:
    """Several times faster than `torch.tanh` on some processors, with the same absolute error."""
    return (2 * z).sigmoid() * 2 - 1


def _above_tanh(z: Interval, ends: Interval) -> Line:
    before = (-z.lower).relu()
    sinh = before + 1.4 - 33.6 / (24 + before * before)
    touch = torch.log(sinh + (sinh * sinh + 1).sqrt()).relu() / 2
    return _above_bend(_tanh, lambda x, y: 1 - y * y, z, ends, 0.0, touch)


def _relax_silu(z: Interval) -> Relaxation:
    """As `silu(z) = silu(-z) + z`, it is enough to relax intervals centred at or above zero."""
    flip = z.centre < 0
    z = Interval(torch.where(flip, -z.upper, z.lower), torch.where(flip, -z.lower, z.upper))

    touch = _SILU_BEND + 1.45 * torch.log(_SILU_BEND / z.lower.clamp(1e-12, _SILU_BEND))
    silu = nn.functional.silu
    ends = Interval(silu(z.lower), silu(z.upper))
    upper = _above_bend(silu, lambda x, y: _silu_slope(x), z, ends, _SILU_BEND, touch)

    # Half a turn makes the line below SiLU a line above `x * sigmoid(-x)`.
    beyond = (z.upper - _SILU_BEND).relu()
    rate = 0.88 - 1.7 / (beyond + 4)
    touch = SILU_ARGMIN - (_SILU_BEND + SILU_ARGMIN) / (1 + rate * beyond)
    lower = _above_bend(
        lambda x: -silu(-x), lambda x, y: _silu_slope(-x), -z, -ends, -_SILU_BEND, touch
    ).turned()

    return Relaxation(
        *(Line(torch.where(flip, 1 - it.slope, it.slope), it.offset) for it in (lower, upper))
    )


def _silu_slope(z: Tensor) -> Tensor:
    gate = z.sigmoid()
    return gate * (1 + z * (1 - gate))


def _above_bend(
    f: _Curve, df: _Slope, z: Interval, ends: Interval, bend: float, touch: Tensor
) -> Line:
    """A line above a curve that is convex before `bend` and concave after it.

    `ends` holds the curve's values at the two ends of `z`.

    The line of least area is the chord, if that clears the curve, and otherwise a tangent to the
    concave part: at the centre, or further right if it must pass over the lower end. `touch`, at
    or after `bend`, is a fitted estimate of where the tangent from the lower end touches. Only
    tightness rests on it: `f(x) - slope * x` peaks at an end or at the point of tangency, and the
    offset is the largest of the three.
    """
    centre, width, last_slope = z.centre, z.width, df(z.upper, ends.upper)
    resolved = width > torch.finfo(centre.dtype).eps ** 0.5 * (1 + centre.abs())
    chord = torch.where(resolved, ends.width / torch.where(resolved, width, 1), last_slope)
    clears = (z.upper <= bend) | ((z.lower < bend) & (last_slope >= chord))

    point = centre.maximum(touch).minimum(z.upper)
    at_point = f(point)
    slope = torch.where(clears, chord, df(point, at_point))
    at_ends = torch.maximum(ends.lower - slope * z.lower, ends.upper - slope * z.upper)
    return Line(slope, at_ends.maximum(at_point - slope * point))
