"""CROWN: bounds from linear relaxations, substituted back to the input."""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor

from intervalprop.backbones.network import Network
from intervalprop.interval import Interval
from intervalprop.propagation._chain import Affine, Chain, full_precision, working_dtype
from intervalprop.propagation._substitution import Stage, reach
from intervalprop.propagation.engine import Engine
from intervalprop.propagation.relaxations import Relaxation, relax

BOXES_PER_PASS = 256
_OUTPUTS_PER_PASS = 4096


@dataclass(frozen=True)
class CROWN(Engine):
    """Bound every layer by substituting the relaxations of the earlier ones back to the input.

    The branch is relaxed once per box, and the readout is folded into its last layer. The bounds
    of a box do not depend on the rest of the batch, and are not intersected with IBP's. They
    are exact up to the rounding of the working type; `Certify` allows for that too.

    For ReLU this is auto_LiRPA's CROWN. Under LeakyReLU we take the branch that covers more of the
    interval, where it takes slope 1 a little sooner. The lines for Tanh and SiLU are our own.
    """

    def __call__(self, network: Network, box: Interval) -> Interval:
        dtype = working_dtype(network, box)
        with full_precision(box):
            chain = Chain.of(network, dtype)
            *hidden, last = chain.merged()
            parts = []
            for part in box.to(dtype).split(BOXES_PER_PASS):
                relaxed = Relaxed(part.centre, part.radius, [])
                for affine, activation in zip(hidden, chain.activations, strict=True):
                    relaxed = relaxed.through(affine, relax(activation, relaxed.bound(affine)))
                parts.append(relaxed.bound(last))
            return parts[0] if len(parts) == 1 else Interval.cat(parts)


@dataclass(frozen=True, eq=False)
class Relaxed:
    """The first layers of a network, relaxed over a batch of boxes.

    `reference` is where the lower lines take the centre of each box. Measuring deviations from it
    removes the biases, the centres and the lower offsets from the back-substitution.
    """

    reference: Tensor
    radius: Tensor
    stages: list[Stage]

    def bound(self, affine: Affine) -> Interval:
        """Bounds on `affine` applied to the output of these layers."""
        if len(affine.weight) > _OUTPUTS_PER_PASS:
            return Interval.cat(map(self.bound, affine.split(_OUTPUTS_PER_PASS)), dim=1)
        z = affine(self.reference)
        fall, rise = reach(affine.weight, self.stages, self.radius)
        return Interval(z - fall, z + rise)

    def through(self, affine: Affine, lines: Relaxation) -> Relaxed:
        """These layers, then `affine`, then an activation that lies between `lines`."""
        z = affine(self.reference)
        spread = lines.upper.slope - lines.lower.slope
        gap = torch.addcmul(lines.upper.offset - lines.lower.offset, spread, z)
        stage = Stage(affine.weight, lines.lower.slope, spread, gap)
        return Relaxed(lines.lower(z), self.radius, [*self.stages, stage])
