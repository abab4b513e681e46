"""Interval bound propagation."""

from dataclasses import dataclass

from intervalprop.backbones.network import Network, image
from intervalprop.interval import Interval
from intervalprop.propagation.chain import Affine, Chain, full_precision, working_dtype
from intervalprop.propagation.engine import Engine


@dataclass(frozen=True)
class IBP(Engine):
    """Push the box through one layer at a time: the fastest sound bounds, and the loosest.

    They are exact up to the rounding of the working type; `Certify` allows for that too.

    Args:
        fold: Multiply the readout into the last linear layer first, which is tighter. Otherwise
            bound the branch output and then apply the readout, as the paper does.
    """

    fold: bool = True

    @property
    def algorithm(self) -> str:
        return "IBP" if self.fold else "IBP-unfolded"

    def __call__(self, network: Network, box: Interval) -> Interval:
        dtype = working_dtype(network, box)
        with full_precision(box):
            chain = Chain.of(network if self.fold else Network(network.layers), dtype)
            *hidden, last = chain.merged()
            box = box.to(dtype)
            for affine, activation in zip(hidden, chain.activations, strict=True):
                box = image(activation, affine.image(box))
            box = last.image(box)
            if self.fold or network.readout is None:
                return box
            return Affine(network.readout.to(dtype)).image(box)
