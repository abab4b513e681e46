"""The state of CROWN part way through a network."""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor

from intervalprop.interval import Interval
from intervalprop.propagation.chain import Affine
from intervalprop.propagation.crown.relaxations import Relaxation
from intervalprop.propagation.crown.substitution import Stage, reach, reach_pairs

_OUTPUTS_PER_PASS = 4096
_PAIRS_PER_PASS = 1024


@dataclass(frozen=True, eq=False)
class Relaxed:
    """The first layers of a network, relaxed over a batch of boxes.

    `reference` is where the lower lines take the centre of each box. Measuring deviations from it
    removes the biases, the centres and the lower offsets from the back-substitution. A stage leaves
    out the neurons that cannot deviate in any box; `live` lists those that the last one kept.
    """

    reference: Tensor
    radius: Tensor
    stages: tuple[Stage, ...] = ()
    live: Tensor | None = None

    def bound(self, affine: Affine) -> Interval:
        """Bounds on `affine` applied to the output of these layers."""
        if len(affine.weight) > _OUTPUTS_PER_PASS:
            return Interval.cat(map(self.bound, affine.split(_OUTPUTS_PER_PASS)), dim=1)
        z = affine(self.reference)
        fall, rise = reach(self._live_weight(affine), self.stages, self.radius)
        return Interval(z - fall, z + rise)

    def tighten(self, affine: Affine, bounds: Interval, where: Tensor) -> Interval:
        """`bounds`, with the entries of `self.bound(affine)` where the mask is set."""
        at = where.nonzero(as_tuple=True)
        weight = self._live_weight(affine)
        passes = zip(*(index.split(_PAIRS_PER_PASS) for index in at), strict=True)
        parts = [
            reach_pairs(weight.index_select(0, rows), self.stages, self.radius, boxes)
            for boxes, rows in passes
        ]
        z, (fall, rise) = affine(self.reference)[at], torch.cat(parts, dim=1)
        return Interval(bounds.lower.index_put(at, z - fall), bounds.upper.index_put(at, z + rise))

    def through(self, affine: Affine, lines: Relaxation) -> Relaxed:
        """These layers, then `affine`, then an activation that lies between `lines`."""
        z = affine(self.reference)
        spread = lines.upper.slope - lines.lower.slope
        gap = torch.addcmul(lines.upper.offset - lines.lower.offset, spread, z)
        weight, factors = self._live_weight(affine), [lines.lower.slope, spread, gap]
        if (live := _live_neurons(factors)) is not None:
            weight, factors = weight.index_select(0, live), [it[:, live] for it in factors]
        return Relaxed(lines.lower(z), self.radius, (*self.stages, Stage(weight, *factors)), live)

    def _live_weight(self, affine: Affine) -> Tensor:
        return affine.weight if self.live is None else affine.weight.index_select(1, self.live)


def _live_neurons(factors: list[Tensor]) -> Tensor | None:
    """The neurons with a non-zero factor in some box, if leaving out the rest is worth it."""
    if not factors[0].is_cpu:
        return None
    live = torch.cat(factors).detach().abs().sum(0).nonzero()[:, 0]
    return live if 0 < len(live) <= 0.85 * factors[0].shape[1] else None
