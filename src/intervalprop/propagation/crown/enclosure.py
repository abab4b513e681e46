"""CROWN intersected with IBP at every layer, with room for float32 rounding.

Each layer's rounding enters as a little more slack in its relaxation. CROWN then carries it to the
outputs by the network's own slopes, where a product of weight norms would overstate it by orders
of magnitude.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import reduce

import torch
from torch import Tensor, nn

from intervalprop.backbones.network import image
from intervalprop.interval import Interval
from intervalprop.propagation.chain import Affine, Chain
from intervalprop.propagation.crown.engine import BOXES_PER_PASS, Relaxed
from intervalprop.propagation.crown.relaxations import Line, Relaxation, relax

ROUNDOFF = torch.finfo(torch.float32).eps / 2
UNDERFLOW = 1e-30
# Generous for the exponential and the division inside an activation.
_ACTIVATION_ROUNDOFFS = 16


@dataclass(frozen=True, eq=False)
class _Rounded:
    """A run of affine maps: evaluated in float32, it is within `error(|x|)` of `exact(x)`."""

    exact: Affine
    error: Affine

    @classmethod
    def of(cls, run: list[Affine]) -> _Rounded:
        # A sum of n products errs by n roundoffs of their sizes at most, in any order of summation.
        # The bias, the conversions of input and weight, and our own float64 take one more each.
        relative = ROUNDOFF * sum(affine.weight.shape[1] + 4 for affine in run)
        relative /= 1 - relative
        size = reduce(Affine.then, (affine.map(Tensor.abs) for affine in run))
        return cls(reduce(Affine.then, run), size.map(lambda it: relative * it))

    def bound(self, relaxed: Relaxed, x: Interval) -> tuple[Interval, Tensor]:
        """Bounds on the rounded result, and the part of them that is rounding."""
        error = self.error(magnitude(x)) + UNDERFLOW
        exact = intersection(relaxed.bound(self.exact), self.exact.image(x))
        return widened(exact, error), error


@dataclass(frozen=True, eq=False)
class Enclosure:
    """Bounds on a float64 chain that hold for its float32 evaluation too."""

    hidden: list[tuple[_Rounded, nn.Module]]
    last: _Rounded

    @classmethod
    def of(cls, chain: Chain) -> Enclosure:
        *hidden, last = map(_Rounded.of, chain.runs)
        return cls(list(zip(hidden, chain.activations, strict=True)), last)

    def split(self, outputs: int) -> list[Enclosure]:
        """One enclosure for each group of `outputs` outputs."""
        groups = zip(self.last.exact.split(outputs), self.last.error.split(outputs), strict=True)
        return [replace(self, last=_Rounded(*group)) for group in groups]

    def __call__(self, box: Interval) -> Interval:
        return Interval.cat(map(self._bound, box.split(BOXES_PER_PASS)))

    def _bound(self, x: Interval) -> Interval:
        relaxed = Relaxed(x.centre, x.radius)
        for layer, activation in self.hidden:
            z, error = layer.bound(relaxed, x)
            x = image(activation, z)
            slack = activation_slack(x)
            x = widened(x, slack)
            relaxed = relaxed.through(layer.exact, loosened(relax(activation, z), error, slack))
        return self.last.bound(relaxed, x)[0]


def intersection(a: Interval, b: Interval) -> Interval:
    return Interval(a.lower.maximum(b.lower), a.upper.minimum(b.upper))


def activation_slack(values: Interval) -> Tensor:
    """The rounding of an activation that takes these values."""
    return _ACTIVATION_ROUNDOFFS * ROUNDOFF * magnitude(values) + UNDERFLOW


def magnitude(box: Interval) -> Tensor:
    return box.upper.maximum(-box.lower)


def widened(box: Interval, margin: Tensor) -> Interval:
    return Interval(box.lower - margin, box.upper + margin)


def loosened(lines: Relaxation, before: Tensor, after: Tensor) -> Relaxation:
    """Lines that hold with an error of `before` in the argument and `after` in the result."""
    lower, upper = lines.lower, lines.upper
    return Relaxation(
        Line(lower.slope, lower.offset - lower.slope.abs() * before - after),
        Line(upper.slope, upper.offset + upper.slope.abs() * before + after),
    )
