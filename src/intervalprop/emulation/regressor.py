"""The interface of a regressor, and two ways to combine several."""

import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop.spec import Stored

Features = Float[Tensor, "points features"]
Targets = Float[Tensor, "points targets"]


class Moments(NamedTuple):
    mean: Targets
    variance: Targets

    @classmethod
    def mixed(cls, members: list["Moments"], weights: list[float]) -> "Moments":
        """Members that disagree add to the variance."""
        if len(members) == 1:
            return members[0]
        pairs = list(zip(weights, members, strict=True))
        mean = torch.stack([weight * it.mean for weight, it in pairs]).sum(0)
        spreads = [weight * (it.variance + (it.mean - mean).square()) for weight, it in pairs]
        return cls(mean, torch.stack(spreads).sum(0))

    @classmethod
    def stacked(cls, members: list["Moments"]) -> "Moments":
        if len(members) == 1:
            return members[0]
        return cls(*(torch.cat(parts, dim=1) for parts in zip(*members, strict=True)))


class Regressor(Stored, ABC):
    """A fitted model, as a frozen dataclass of tensors. A checkpoint stores its fields.

    It is differentiable in the features, and computes in float64.
    """

    @abstractmethod
    def mean(self, u: Features) -> Targets: ...

    def moments(self, u: Features) -> Moments:
        """The variance is that of the next run's result, so it includes any noise.

        By default there is none, and `variance.with_measured_variance` supplies one.
        """
        mean = self.mean(u)
        return Moments(mean, torch.zeros_like(mean))

    def expecting(self, u: Features) -> "Regressor":
        """As if runs at `u` had given the mean."""
        return self


@dataclass(frozen=True, eq=False)
class Mixture(Regressor):
    """A weighted average of regressors of the same targets."""

    members: list[Regressor]
    weights: list[float]

    def mean(self, u: Features) -> Targets:
        pairs = zip(self.weights, self.members, strict=True)
        return functools.reduce(torch.add, (weight * it.mean(u) for weight, it in pairs))

    def moments(self, u: Features) -> Moments:
        return Moments.mixed([member.moments(u) for member in self.members], self.weights)

    def expecting(self, u: Features) -> Regressor:
        return Mixture([member.expecting(u) for member in self.members], self.weights)


@dataclass(frozen=True, eq=False)
class Stack(Regressor):
    """Regressors of consecutive groups of targets."""

    members: list[Regressor]

    def mean(self, u: Features) -> Targets:
        return torch.cat([member.mean(u) for member in self.members], dim=1)

    def moments(self, u: Features) -> Moments:
        return Moments.stacked([member.moments(u) for member in self.members])

    def expecting(self, u: Features) -> Regressor:
        return Stack([member.expecting(u) for member in self.members])
