"""A network as affine maps with one activation between each pair."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import reduce

import torch
from torch import Tensor, nn
from torch.nn.functional import linear

from intervalprop import arithmetic
from intervalprop.backbones.network import Network, is_plain, is_unhooked, unsupported
from intervalprop.errors import InputError
from intervalprop.interval import Interval

_ACTIVATIONS = (nn.ReLU, nn.LeakyReLU, nn.Tanh, nn.SiLU)


@dataclass(frozen=True, eq=False)
class Affine:
    """`x @ weight.T + bias`."""

    weight: Tensor
    bias: Tensor | None = None

    def __call__(self, x: Tensor) -> Tensor:
        return linear(x, self.weight, self.bias)

    def split(self, outputs: int) -> list[Affine]:
        weights = self.weight.split(outputs)
        biases = [None] * len(weights) if self.bias is None else self.bias.split(outputs)
        return [Affine(weight, bias) for weight, bias in zip(weights, biases, strict=True)]

    def map(self, function: Callable[[Tensor], Tensor]) -> Affine:
        return Affine(function(self.weight), None if self.bias is None else function(self.bias))

    def then(self, outer: Affine) -> Affine:
        bias = outer.bias if self.bias is None else outer(self.bias)
        return Affine(outer.weight @ self.weight, bias)

    def image(self, box: Interval) -> Interval:
        centre, radius = self(box.centre), linear(box.radius, self.weight.abs())
        return Interval(centre - radius, radius.add_(centre))


@dataclass(frozen=True, eq=False)
class Chain:
    """`activations[i]` stands between `runs[i]` and `runs[i + 1]`, runs of consecutive maps."""

    runs: list[list[Affine]]
    activations: list[nn.Module]

    @classmethod
    def of(cls, network: Network, dtype: torch.dtype) -> Chain:
        """Read `network`, with its readout as the last map, and refuse what has no bound rule."""
        runs: list[list[Affine]] = [[]]
        activations = []
        if not is_plain(network.layers) or not all(map(is_unhooked, network.layers)):
            raise InputError(
                "This engine reads a network's layers, and would pass over its hooks or its own "
                "`forward`. Use the search, with --certify for outer bounds."
            )
        for layer in network.layers:
            if type(layer) is nn.Linear:
                bias = None if layer.bias is None else layer.bias.to(dtype)
                runs[-1].append(Affine(layer.weight.to(dtype), bias))
            elif type(layer) in _ACTIVATIONS and 0 <= negative_slope(layer) <= 1:
                activations.append(layer)
                runs.append([])
            else:
                raise unsupported(layer)
        if not all(runs):
            raise InputError(
                "A network must start and end with a Linear layer, and have one between any two "
                f"activations; this one is {[type(layer).__name__ for layer in network.layers]}."
            )
        if network.readout is not None:
            runs[-1].append(Affine(network.readout.to(dtype)))
        return cls(runs, activations)

    def merged(self) -> list[Affine]:
        """Each run as one map, which bounds more tightly than its parts in turn."""
        return [reduce(Affine.then, run) for run in self.runs]


def negative_slope(activation: nn.Module) -> float:
    return activation.negative_slope if isinstance(activation, nn.LeakyReLU) else 0.0


def working_dtype(network: Network, box: Interval) -> torch.dtype:
    """The widest of the network's type, the box's and float32."""
    dtypes = (parameter.dtype for parameter in network.layers.parameters())
    return reduce(torch.promote_types, dtypes, torch.promote_types(box.lower.dtype, torch.float32))


def full_precision(box: Interval) -> AbstractContextManager[None]:
    return arithmetic.full_precision(box.lower.device)
