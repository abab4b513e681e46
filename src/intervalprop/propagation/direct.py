"""Engines for networks that output an interval themselves."""

from abc import abstractmethod
from dataclasses import dataclass

import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop.backbones.network import Network
from intervalprop.interval import Interval
from intervalprop.propagation.engine import Engine

# Radii are a few times smaller than centres; this brings them to the same order.
_RADIUS_GAIN = 4.0


class Form(Engine):
    """How the naive method writes a box as two vectors, and reads two vectors as a box."""

    takes_basis = False

    @abstractmethod
    def encode(self, box: Interval) -> Float[Tensor, "boxes 2*inputs"]: ...

    @abstractmethod
    def decode(
        self, first: Float[Tensor, "boxes outputs"], second: Float[Tensor, "boxes outputs"]
    ) -> Interval: ...

    def __call__(self, network: Network, box: Interval) -> Interval:
        halves = network.layers(self.encode(box)).unflatten(1, (2, -1))
        return self.decode(*network.read(halves).unbind(1))


@dataclass(frozen=True)
class LowerUpper(Form):
    """The paper's form. Only a penalty in the loss keeps the bounds from crossing."""

    def encode(self, box: Interval) -> Tensor:
        return torch.cat([box.lower, box.upper], dim=1)

    def decode(self, first: Tensor, second: Tensor) -> Interval:
        return Interval(first, second)


@dataclass(frozen=True)
class CentreRadius(Form):
    """A centre and a softplus radius, which cannot cross."""

    def encode(self, box: Interval) -> Tensor:
        return torch.cat([box.centre, _RADIUS_GAIN * box.radius], dim=1)

    def decode(self, first: Tensor, second: Tensor) -> Interval:
        return Interval.around(first, torch.nn.functional.softplus(second) / _RADIUS_GAIN)


@dataclass(frozen=True)
class IntervalArithmetic(Engine):
    """Runs the layers of an interval neural network, which take and give intervals."""

    takes_basis = False

    def __call__(self, network: Network, box: Interval) -> Interval:
        return network.layers(box)
