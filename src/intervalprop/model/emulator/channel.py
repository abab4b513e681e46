"""One output, or one component of a field, as a function of the inputs."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop.backbones.regressors.regressor import Moments, Regressor, Targets
from intervalprop.model.emulator.encoding import Encoding, Inputs
from intervalprop.model.emulator.links import Link
from intervalprop.propagation.expansion import Expansion


@dataclass(frozen=True, eq=False)
class Channel(Expansion):
    """Its values are `link.undo(offset + size * coefficients @ modes)`. A scalar has one node.

    Attributes:
        encoding: Gives the regressor's features.
        regressor: Gives the coefficients.
        blindness: The variance of each coefficient for each unit of `encoding.unseen`.
        link: The scale on which the output is linear in the coefficients.
        offset: The mean of the runs on that scale.
        size: Keeps the coefficients near one, whatever the units.
    """

    encoding: Encoding
    regressor: Regressor
    blindness: Float[Tensor, " coefficients"] | None
    link: Link
    offset: Float[Tensor, " nodes"]
    size: float

    def mean(self, x: Inputs) -> Targets:
        return self.regressor.mean(self.encoding(x))

    def moments(self, x: Inputs) -> Moments:
        mean, variance = self.regressor.moments(self.encoding(x))
        if self.blindness is not None:
            variance = variance + self.encoding.unseen(x)[:, None] * self.blindness
        return Moments(mean, variance)

    def physical(self, values: Float[Tensor, "... nodes"]) -> Float[Tensor, "... nodes"]:
        return self.link.undo(self.offset + self.size * values)

    def predict(self, x: Inputs) -> Float[Tensor, "3 points nodes"]:
        """The estimate, and its lower and upper bound."""
        mean, variance = self.moments(x)
        estimate, allowance = mean @ self.modes.double(), self.allowance(variance)
        return self.physical(torch.stack([estimate, estimate - allowance, estimate + allowance]))

    def only(self, nodes: Tensor | slice) -> "Channel":
        return self.at(lambda values: values[..., nodes])

    def at(self, resample: Callable[[Tensor], Tensor]) -> "Channel":
        """At other nodes. `resample` takes the last axis of a tensor there."""
        return dataclasses.replace(
            self,
            modes=resample(self.modes),
            leftover=resample(self.leftover).abs(),
            inflation=resample(self.inflation).clamp(min=self.inflation.min()),
            link=self.link.at(resample),
            offset=resample(self.offset),
        )

    @torch.no_grad()
    def expecting(self, x: Inputs) -> "Channel":
        return dataclasses.replace(self, regressor=self.regressor.expecting(self.encoding(x)))
