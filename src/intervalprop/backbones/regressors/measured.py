"""Variances that follow the errors which cross-validation measured."""

import dataclasses
from dataclasses import dataclass

from jaxtyping import Float
from torch import Tensor

from intervalprop.backbones.regressors.kernels import squared_distances
from intervalprop.backbones.regressors.regressor import Features, Moments, Regressor, Targets


@dataclass(frozen=True, eq=False)
class Anchored(Regressor):
    """Another regressor's mean, with a variance that depends on the nearest of some runs.

    Attributes:
        regressor: Gives the mean.
        relevance: Scales each feature in distances.
        anchors: The runs, so scaled.
        reach: The usual squared distance from an anchor to the next.
    """

    regressor: Regressor
    relevance: Float[Tensor, " features"]
    anchors: Float[Tensor, "anchors features"]
    reach: float

    def mean(self, u: Features) -> Targets:
        return self.regressor.mean(u)

    def expecting(self, u: Features) -> Regressor:
        return dataclasses.replace(self, regressor=self.regressor.expecting(u))

    def _remoteness(self, u: Features) -> Float[Tensor, "points anchors"]:
        return 1 + squared_distances(u * self.relevance, self.anchors) / self.reach


@dataclass(frozen=True, eq=False)
class Spreading(Anchored):
    """For a model with no variance of its own: `variance` among the runs, and more beyond."""

    variance: Float[Tensor, " targets"]

    def moments(self, u: Features) -> Moments:
        remoteness = self._remoteness(u).amin(1, keepdim=True) / 2
        return Moments(self.mean(u), self.variance * (1 + remoteness.square()) / 2)


@dataclass(frozen=True, eq=False)
class Local(Anchored):
    """Half of the variance goes by how far the nearby runs were missed, relative to all runs."""

    ratios: Float[Tensor, " anchors"]

    def moments(self, u: Features) -> Moments:
        mean, variance = self.regressor.moments(u)
        power = min(1.5 + float(self.relevance.sum()) / 2, 8)
        weights = (-power * self._remoteness(u).log()).softmax(1)
        return Moments(mean, variance * (1 + weights @ self.ratios)[:, None] / 2)
