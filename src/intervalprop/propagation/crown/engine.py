"""CROWN: bounds from linear relaxations, substituted back to the input."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import torch
from torch import Tensor, nn
from torch.compiler import is_exporting

from intervalprop.backbones.network import Network
from intervalprop.interval import Interval
from intervalprop.propagation.chain import Affine, Chain, full_precision, working_dtype
from intervalprop.propagation.crown.outline import Outline
from intervalprop.propagation.crown.relaxations import Relaxation, relax
from intervalprop.propagation.crown.substitution import Stage, reach, reach_pairs, reach_where
from intervalprop.propagation.engine import Engine

BOXES_PER_PASS, OUTPUTS_PER_PASS, PAIRS_PER_PASS = 256, 4096, 1024
# With a larger share of unstable neurons, bounding all is faster than picking those out.
SPARSE_SHARE = 0.65
# With a larger share of live neurons, leaving out the dead ones is not worth it.
LIVE_SHARE = 0.85
# Without gradients, most neurons are picked for one end only, which pays up to a larger share.
# That takes little memory, so more boxes can share the cost of each call.
SETTLE_SHARE, SCREENED_PER_PASS = 0.7, 1024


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
            boxes = BOXES_PER_PASS * max(1, 64 // widest) ** 2
            if torch.is_grad_enabled() or not _may_skip(box.lower):
                parts = box.to(dtype).split(boxes)
                return Interval.cat(_crown(affines, chain.activations, part) for part in parts)
            parts = box.to(dtype).split(max(boxes, SCREENED_PER_PASS))
            return Interval.cat(_screened(affines, chain, part) for part in parts)


def _screened(affines: list[Affine], chain: Chain, box: Interval) -> Interval:
    """`_crown` without gradients: a neuron is bounded only until its sign is known."""
    relaxed, outline = Relaxed(box.centre, box.radius), Outline(affines[0], box)
    activations = chain.activations
    for index, (affine, activation) in enumerate(zip(affines[:-1], activations, strict=True)):
        if index and _is_kinked(activation):
            z = relaxed.settle(affine, outline.bounds)
        else:
            z = relaxed.bound(affine)
        lines = relax(activation, z)
        relaxed = relaxed.through(affine, lines)
        if any(map(_is_kinked, activations[index + 1 :])):
            outline = outline.through(z, lines, affines[index + 1])
    return relaxed.bound(*chain.runs[-1])


def _crown(affines: list[Affine], activations: list[nn.Module], box: Interval) -> Interval:
    relaxed = Relaxed(box.centre, box.radius)
    rough = None
    for affine, activation in zip(affines[:-1], activations, strict=True):
        kinked = _is_kinked(activation) and _may_skip(box.lower)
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
    return relaxed.tighten(affine, z, _unstable(z))


def _is_kinked(activation: nn.Module) -> bool:
    return isinstance(activation, nn.ReLU | nn.LeakyReLU)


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

    def bound(self, *maps: Affine) -> Interval:
        """Bounds on the `maps`, applied in turn to the output of these layers."""
        if len(maps[-1].weight) > OUTPUTS_PER_PASS:
            parts = maps[-1].split(OUTPUTS_PER_PASS)
            return Interval.cat((self.bound(*maps[:-1], part) for part in parts), dim=1)
        affine = reduce(Affine.then, maps)
        z = affine(self.reference)
        factors = [self._live_weight(maps[0]), *(it.weight for it in maps[1:])] if maps[1:] else []
        fall, rise = reach(self._live_weight(affine), self.stages, self.radius, factors)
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

    def settle(self, affine: Affine, bounds: Interval) -> Interval:
        """`bounds`, tightened to `self.bound(affine)` until each has a sign. No gradients.

        The reference tells which sign that can be. So the end towards zero comes first, and the
        other only if that one has crossed it.
        """
        if _unstable(bounds).sum() > SETTLE_SHARE * bounds.lower.numel():
            return self.bound(affine)
        z, weight = affine(self.reference), self._live_weight(affine)
        both = torch.cat([z - bounds.lower, bounds.upper - z], dim=1)
        towards_zero = torch.cat([z > 0, ~(z > 0)], dim=1)
        for ends in (towards_zero, ~towards_zero):
            where = ends & _unstable(bounds).repeat(1, 2)
            both.masked_scatter_(where, reach_where(weight, self.stages, self.radius, where))
            fall, rise = both.chunk(2, dim=1)
            bounds = Interval(z - fall, z + rise)
        return bounds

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
    neurons = factors[0].shape[1]
    most = LIVE_SHARE * neurons if torch.is_grad_enabled() else neurons - 1
    return live if 0 < len(live) <= most else None
