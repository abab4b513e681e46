"""A network as layers, each of which reads the input and any earlier ones."""

from dataclasses import dataclass, replace
from functools import cached_property

import torch
from jaxtyping import Float
from torch import Tensor, nn

from intervalprop.interval import Interval


@dataclass(frozen=True, eq=False)
class Sum:
    """`bias + values[source] @ weights[source]`, over its sources. Source 0 is the input."""

    bias: Float[Tensor, " outputs"]
    weights: dict[int, Float[Tensor, "sources outputs"]]

    def __call__(self, values: list[Tensor]) -> Float[Tensor, "rows outputs"]:
        total = self.bias.expand(len(values[0]), -1)
        for source, weight in self.weights.items():
            total = torch.addmm(total, values[source], weight)
        return total

    @cached_property
    def rows(self) -> dict[int, Float[Tensor, "outputs sources"]]:
        return {source: it.T.contiguous() for source, it in self.weights.items()}

    @cached_property
    def _sizes(self) -> "Sum":
        return Sum(torch.zeros_like(self.bias), {k: it.abs() for k, it in self.weights.items()})

    def image(self, ranges: list[Interval]) -> Interval:
        return Interval.around(
            self([it.centre for it in ranges]), self._sizes([it.radius for it in ranges])
        )

    def to(self, device: torch.device) -> "Sum":
        return Sum(self.bias.to(device), {k: it.to(device) for k, it in self.weights.items()})

    def only(self, outputs: slice) -> "Sum":
        return Sum(self.bias[outputs], {k: it[:, outputs] for k, it in self.weights.items()})


@dataclass(frozen=True, eq=False)
class Layer:
    """In float32, its argument is within `rounding(|values|)` of `exact(values)`."""

    exact: Sum
    rounding: Sum
    curve: nn.Module


@dataclass(frozen=True, eq=False)
class Graph:
    """In float64. Layer `k` is source `k + 1`. The last gives the outputs, and has no curve."""

    layers: list[Layer]

    @property
    def outputs(self) -> int:
        return len(self.layers[-1].exact.bias)

    def __call__(self, x: Float[Tensor, "rows inputs"]) -> Float[Tensor, "rows outputs"]:
        values = [x]
        for layer in self.layers:
            values.append(layer.curve(layer.exact(values)))
        return values[-1]

    def to(self, device: torch.device) -> "Graph":
        return Graph(
            [Layer(it.exact.to(device), it.rounding.to(device), it.curve) for it in self.layers]
        )

    def only(self, outputs: slice) -> "Graph":
        *hidden, last = self.layers
        kept = replace(last, exact=last.exact.only(outputs), rounding=last.rounding.only(outputs))
        return Graph([*hidden, kept])
