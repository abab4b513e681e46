"""CROWN: bounds from linear relaxations, substituted back to the input."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from intervalprop.backbones.network import Network
from intervalprop.interval import Interval
from intervalprop.propagation.chain import Affine, Chain, full_precision, working_dtype
from intervalprop.propagation.crown.relaxations import relax
from intervalprop.propagation.crown.relaxed import Relaxed
from intervalprop.propagation.engine import Engine

BOXES_PER_PASS = 256
# With a larger share of neurons in doubt, bounding all is faster than picking those out.
_SPARSE_SHARE = 0.65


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
        kinked = isinstance(activation, nn.ReLU | nn.LeakyReLU) and box.lower.is_cpu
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
    """Bounds for a layer of ReLUs, which are CROWN's only where the sign is in doubt.

    A stable ReLU is relaxed alike whatever its bounds, and passes no gradient to them. `rough`
    holds all that the previous layer's lines allow, so its image holds CROWN's bounds: a neuron
    that is stable there is stable under CROWN, and skipping it changes no result.
    """
    with torch.no_grad():
        z = affine.image(rough)
    doubtful = _unstable(z)
    if doubtful.sum() > _SPARSE_SHARE * doubtful.numel():
        return relaxed.bound(affine)
    with torch.no_grad():
        z = relaxed.tighten(affine, z, doubtful)
    return relaxed.tighten(affine, z, _unstable(z)) if torch.is_grad_enabled() else z


def _unstable(z: Interval) -> Tensor:
    return ~((z.lower >= 0) | (z.upper <= 0))
