"""Variances that follow the errors which cross-validation made, and where it made them."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING

import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop.emulation.kernels import squared_distances
from intervalprop.emulation.regressor import Features, Moments, Regressor, Targets
from intervalprop.emulation.tuning import ALLOWANCE

if TYPE_CHECKING:
    from intervalprop.emulation.candidate import Trial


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
        dimension = float(self.relevance.sum())
        power = min(ALLOWANCE.locality + dimension / 2, ALLOWANCE.sharpest_locality)
        weights = (-power * self._remoteness(u).log()).softmax(1)
        return Moments(mean, variance * (1 + weights @ self.ratios)[:, None] / 2)


@dataclass(frozen=True, eq=False)
class Capped(Regressor):
    """A kernel that is warped to fit one odd run may claim any variance at all in some corner."""

    regressor: Regressor

    def mean(self, u: Features) -> Targets:
        return self.regressor.mean(u)

    def moments(self, u: Features) -> Moments:
        mean, variance = self.regressor.moments(u)
        most = ALLOWANCE.most_deviation**2 + (ALLOWANCE.most_share * mean).square()
        return Moments(mean, variance.minimum(most))

    def expecting(self, u: Features) -> Regressor:
        return Capped(self.regressor.expecting(u))


def with_measured_variance(trial: Trial) -> Trial:
    """For a regressor that has none of its own."""
    variance = trial.squared.nanmean(0) + 1e-30
    regressor = Spreading(*_anchored(trial.regressor, trial.task.u), variance)
    checks = Moments(trial.checks.mean, variance.expand_as(trial.checks.mean))
    return dataclasses.replace(trial, regressor=regressor, checks=checks)


def localised(trial: Trial) -> Regressor:
    """Kinks and peaks are missed by more than the rest, which one variance cannot know."""
    ratios = trial.squared.sum(1) / (trial.checks.variance.sum(1) + 1e-300)
    made = ratios.isfinite()
    if trial.exact or not ratios[made].any():
        return trial.regressor
    u, ratios = trial.task.u[trial.task.folds.rows[made]], ratios[made] / ratios[made].mean()
    regressor, relevance, anchors, reach = _anchored(trial.regressor, u)
    nearest = torch.cdist(u * relevance, anchors).argmin(1)
    ratios = torch.ones_like(anchors[:, 0]).scatter_reduce(
        0, nearest, ratios, "mean", include_self=False
    )
    return Local(regressor, relevance, anchors, reach, ratios)


def slopes(regressor: Regressor, u: Features, target: int = 0) -> Features:
    with torch.enable_grad():
        u = u.clone().requires_grad_()
        return torch.autograd.grad(regressor.mean(u)[:, target].sum(), u)[0]


def _anchored(regressor: Regressor, u: Features) -> tuple[Regressor, Tensor, Features, float]:
    order = torch.randperm(len(u), generator=torch.Generator().manual_seed(0))
    u = u[order[: ALLOWANCE.most_anchors]]
    relevance = _relevance(regressor, u)
    anchors = (u * relevance).unique(dim=0)
    distances = torch.cdist(anchors, anchors).fill_diagonal_(1e3)
    return regressor, relevance, anchors, float(distances.amin(1).median().square()) + 1e-6


def _relevance(regressor: Regressor, u: Features) -> Float[Tensor, " features"]:
    targets = range(min(ALLOWANCE.relevance_targets, regressor.mean(u[:1]).shape[1]))
    squares = torch.stack([slopes(regressor, u, it).square().mean(0) for it in targets]).sum(0)
    return ((squares + 1e-300) / (squares.max() + 1e-300)) ** ALLOWANCE.relevance_power
