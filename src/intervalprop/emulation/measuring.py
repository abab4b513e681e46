"""Variances from the errors that cross-validation made, and from where it made them."""

import dataclasses

import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop.backbones.regressors import Local, Regressor, Spreading
from intervalprop.backbones.regressors.regressor import Features, Moments
from intervalprop.emulation.candidate import Trial

_MOST_ANCHORS = 400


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
    u = u[torch.randperm(len(u), generator=torch.Generator().manual_seed(0))[:_MOST_ANCHORS]]
    relevance = _relevance(regressor, u)
    anchors = (u * relevance).unique(dim=0)
    distances = torch.cdist(anchors, anchors).fill_diagonal_(1e3)
    return regressor, relevance, anchors, float(distances.amin(1).median().square()) + 1e-6


def _relevance(regressor: Regressor, u: Features) -> Float[Tensor, " features"]:
    targets = range(min(3, regressor.mean(u[:1]).shape[1]))
    squares = torch.stack([slopes(regressor, u, it).square().mean(0) for it in targets]).sum(0)
    return ((squares + 1e-300) / (squares.max() + 1e-300)) ** 0.25
