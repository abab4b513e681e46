"""Cheap bounds that hold CROWN's own, and so tell which neurons need not be bounded."""

from __future__ import annotations

from dataclasses import dataclass

import torch

from intervalprop.interval import Interval
from intervalprop.propagation.chain import Affine
from intervalprop.propagation.crown.relaxations import Relaxation


@dataclass(frozen=True, eq=False)
class Outline:
    """A layer's arguments as `affine(terms)`, with one map for a whole batch of boxes.

    Each earlier neuron is taken as its mean slope over the batch, plus a remainder. The terms are
    the inputs and those remainders. What goes through the mean slopes can cancel, as it does in
    CROWN and not in IBP, and yet a box costs just a product with a vector.
    """

    affine: Affine
    terms: Interval

    @property
    def bounds(self) -> Interval:
        return self.affine.image(self.terms)

    def through(self, z: Interval, lines: Relaxation, outer: Affine) -> Outline:
        """The next layer's, if this one's arguments lie in `z` and its values between `lines`."""
        slope = (lines.lower.slope + lines.upper.slope).nanmean(0).nan_to_num_(0) / 2
        ends = torch.stack([z.lower, z.upper])
        below, above = (
            torch.addcmul(it.offset, it.slope - slope, ends) for it in (lines.lower, lines.upper)
        )
        remainder = Interval(torch.minimum(*below), torch.maximum(*above))
        linear = self.affine.then(Affine(outer.weight * slope, outer.bias))
        return Outline(
            Affine(torch.cat([linear.weight, outer.weight], dim=1), linear.bias),
            Interval.cat([self.terms, remainder], dim=1),
        )
