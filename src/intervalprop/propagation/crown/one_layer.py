"""Back-substitution through a single hidden layer to many outputs, without gradients.

A coefficient `a` becomes `a * middle + |a| * half`, with the mean of the two lines' slopes and half
their difference. The lower and the upper bound share both products, and each product leaves out the
neurons whose factor is zero in that box: the dead ones, and for `half` all that are stable.
"""

import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop.propagation.crown.product import product

# With fewer multiplications in a box, treating each on its own costs more than it saves.
LEAST_WORK = 3_000_000


def reach_one_layer(
    top: Float[Tensor, "neurons outputs"],
    weight: Float[Tensor, "neurons inputs"],
    slope: Float[Tensor, "boxes neurons"],
    spread: Float[Tensor, "boxes neurons"],
    radius: Float[Tensor, "boxes inputs"],
) -> Float[Tensor, "boxes rows"]:
    """What the inputs add to the fall of every output, and then to its rise."""
    top, half = top.contiguous(), spread / 2
    size, middle = top.abs(), slope + half
    total = top.new_empty(len(radius), 2, top.shape[1])
    for box, (fall, rise) in enumerate(total):
        scaled = weight * radius[box]
        signed, shared = _part(top, middle[box], scaled), _part(size, half[box], scaled)
        shared += signed
        torch.sum(torch.sub(shared, signed, alpha=2, out=signed).abs_(), 0, out=fall)
        torch.sum(shared.abs_(), 0, out=rise)
    return total.flatten(1)


def _part(top: Tensor, factor: Tensor, weight: Tensor) -> Float[Tensor, "inputs outputs"]:
    weight, kept = weight * factor[:, None], factor.nonzero()[:, 0]
    if len(kept) < len(factor):
        top, weight = top.index_select(0, kept), weight.index_select(0, kept)
    return product(weight.T, top)
