"""CROWN: bounds from linear relaxations, substituted back to the input."""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.compiler import is_exporting

from intervalprop.backbones.network import Network
from intervalprop.interval import Interval
from intervalprop.propagation.chain import Affine, Chain, full_precision, working_dtype
from intervalprop.propagation.crown.relaxations import Relaxation, relax
from intervalprop.propagation.crown.substitution import Stage, reach, reach_pairs
from intervalprop.propagation.engine import Engine

BOXES_PER_PASS, OUTPUTS_PER_PASS, PAIRS_PER_PASS = 256, 4096, 1024
# With a larger share of unstable neurons, bounding all is faster than picking those out.
SPARSE_SHARE = 0.65
# With a larger share of live neurons, leaving out the dead ones is not worth it.
LIVE_SHARE = 0.85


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
            affines = chain.merged()
            # A narrow network needs more boxes in a pass to outweigh the cost of each call.
            widest = max(max(affine.weight.shape) for affine in affines)
            parts = box.to(dtype).split(BOXES_PER_PASS * max(1, 64 // widest) ** 2)
            return Interval.cat(_crown(affines, chain.activations, part) for part in parts)


def _crown(affines: list[Affine], activations: list[nn.Module], box: Interval) -> Interval:
    relaxed = Relaxed(box.centre, box.radius)
    rough = None
    for affine, activation in zip(affines[:-1], activations, strict=True):
        kinked = isinstance(activation, nn.ReLU | nn.LeakyReLU) and _may_skip(box.lower)
        if kinked and rough is not None:
            z = _bound_unstable(relaxed, affine, rough)
        else:
            z = relaxed.bound(affine)
        lines = relax(activation, z)
        relaxed = relaxed.through(affine, lines)
        with torch.no_grad():
            rough = Interval(lines.lower(z.lower), lines.upper(z.upper)) if kinked else None
    return relaxed.bound(affines[-1])


def _bound_unstable(relaxed: Relaxed, affine: Affine, rough: Interval) -> Interval:
    """Bounds for a layer of ReLUs, which are CROWN's only where the sign is unknown.

    A stable ReLU is relaxed alike whatever its bounds, and passes no gradient to them. `rough`
    holds all that the previous layer's lines allow, so its image holds CROWN's bounds: a neuron
    that is stable there is stable under CROWN, and skipping it changes no result.
    """
    with torch.no_grad():
        z = affine.image(rough)
    unstable = _unstable(z)
    if unstable.sum() > SPARSE_SHARE * unstable.numel():
        return relaxed.bound(affine)
    with torch.no_grad():
        z = relaxed.tighten(affine, z, unstable)
    return relaxed.tighten(affine, z, _unstable(z)) if torch.is_grad_enabled() else z


def _may_skip(values: Tensor) -> bool:
    """Picking neurons by their values would make a GPU wait, and no exported graph can."""
    return values.is_cpu and not is_exporting()


def _unstable(z: Interval) -> Tensor:
    return ~((z.lower >= 0) | (z.upper <= 0))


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
        if len(affine.weight) > OUTPUTS_PER_PASS:
            return Interval.cat(map(self.bound, affine.split(OUTPUTS_PER_PASS)), dim=1)
        z = affine(self.reference)
        fall, rise = reach(self._live_weight(affine), self.stages, self.radius)
        return Interval(z - fall, z + rise)

    def tighten(self, affine: Affine, bounds: Interval, where: Tensor) -> Interval:
        """`bounds`, with the entries of `self.bound(affine)` where the mask is set."""
        at = where.nonzero(as_tuple=True)
        weight = self._live_weight(affine)
        passes = zip(*(index.split(PAIRS_PER_PASS) for index in at), strict=True)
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
    if not _may_skip(factors[0]):
        return None
    live = torch.cat(factors).detach().abs().sum(0).nonzero()[:, 0]
    return live if 0 < len(live) <= LIVE_SHARE * factors[0].shape[1] else None
