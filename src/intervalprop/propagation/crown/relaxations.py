"""A line below and a line above each activation, over an interval of its argument."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn

from intervalprop.backbones.network import SILU_ARGMIN, unsupported
from intervalprop.interval import Interval
from intervalprop.propagation.chain import negative_slope

# SiLU is convex between minus this and this, and concave outside.
_SILU_BEND = 2.3993572805154675


@dataclass(frozen=True, eq=False)
class Line:
    slope: Tensor
    offset: Tensor

    def __call__(self, z: Tensor) -> Tensor:
        return torch.addcmul(self.offset, self.slope, z)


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
        return _relax_tanh(z)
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


class _Point(NamedTuple):
    """A point on a curve, and the curve's slope there."""

    x: Tensor
    y: Tensor
    slope: Tensor

    def offset(self, slope: Tensor) -> Tensor:
        """The offset of the line through this point with another slope."""
        return torch.addcmul(self.y, slope, self.x, value=-1)


def _tanh(x: Tensor) -> _Point:
    # Several times faster than `torch.tanh` on some processors, with the same absolute error.
    y = (x + x).sigmoid().mul(2).sub_(1)
    return _Point(x, y, torch.addcmul(y.new_ones(()), y, y, value=-1))


def _silu(x: Tensor) -> _Point:
    gate = x.sigmoid()
    y = x * gate
    return _Point(x, y, y.lerp(y.new_ones(()), gate))


def _relax_tanh(z: Interval) -> Relaxation:
    def touch(before: Tensor) -> Tensor:
        sinh = before + 1.4 - 33.6 / (24 + before * before)
        return torch.log(sinh + (sinh * sinh + 1).sqrt()).relu() / 2

    return _around_bend(_tanh, z, -touch(z.upper.relu()), touch((-z.lower).relu()))


def _relax_silu(z: Interval) -> Relaxation:
    """As `silu(z) = silu(-z) + z`, it is enough to relax intervals centred at or above zero."""
    mirrored = -z
    flipped = _positive(mirrored.lower - z.lower)
    z = Interval(z.lower.maximum(mirrored.lower), z.upper.maximum(mirrored.upper))

    beyond = (z.upper - _SILU_BEND).relu()
    rate = 0.88 - 1.7 / (beyond + 4)
    below = (_SILU_BEND + SILU_ARGMIN) / (1 + rate * beyond) - SILU_ARGMIN
    above = _SILU_BEND - 1.45 * torch.log(z.lower.clamp(1e-12, _SILU_BEND) / _SILU_BEND)
    lines = _around_bend(_silu, z, below, above)
    return Relaxation(
        *(
            Line(it.slope.lerp(1 - it.slope, flipped), it.offset)
            for it in (lines.lower, lines.upper)
        )
    )


def _around_bend(
    curve: Callable[[Tensor], _Point], z: Interval, below: Tensor, above: Tensor
) -> Relaxation:
    """Lines around a curve that is convex before a bend and concave after it.

    The upper line of least area is the chord, if that clears the curve, and otherwise a tangent to
    the concave part: at the centre, or further right if it must pass over the lower end. `above`,
    at or after the bend, is a fitted estimate of where the tangent from the lower end touches. Only
    tightness rests on it: `f(x) - slope * x` peaks at an end or at the point of tangency, and the
    offset is the largest of the three. The lower line and `below` mirror this.
    """
    low, high, centre = curve(z.lower), curve(z.upper), z.centre
    # Where rounding swamps the width, this turns the chord into a tangent.
    least = (centre.detach().abs() + 1) * torch.finfo(centre.dtype).eps ** 0.5
    chord = torch.addcmul(high.y - low.y, least, high.slope) / (z.width + least)

    def line(end: _Point, touch: Tensor, extreme: Callable[[Tensor, Tensor], Tensor]) -> Line:
        point = curve(touch)
        slope = point.slope.lerp(chord, _positive(end.slope - chord))
        at_ends = extreme(low.offset(slope), high.offset(slope))
        return Line(slope, extreme(at_ends, point.offset(slope)))

    return Relaxation(
        line(low, centre.minimum(below).maximum(z.lower), torch.minimum),
        line(high, centre.maximum(above).minimum(z.upper), torch.maximum),
    )


def _positive(x: Tensor) -> Tensor:
    """1 or 0. Choosing with it through `lerp` is several times faster than `torch.where`."""
    return x.detach().sign().relu_()
