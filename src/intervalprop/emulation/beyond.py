"""The variance beyond all runs, which cross-validation cannot vouch for."""

import dataclasses
from dataclasses import dataclass

import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop.emulation.candidate import Trial
from intervalprop.emulation.regressor import Features, Moments, Regressor, Targets
from intervalprop.emulation.tuning import BEYOND, SUPPORT
from intervalprop.emulation.variance import slopes


@dataclass(frozen=True, eq=False)
class Beyond(Regressor):
    """Another regressor, with more variance in two places.

    Among many inputs, every run lies near the centre along any one direction, and a corner several
    times as far out. A curvature that is lost in the errors at the runs is large there. And past
    the runs' range, even a model that is exact at them is a guess.

    Attributes:
        regressor: Gives the mean.
        centre: Of the runs.
        directions: Along which the output changes most, in standard deviations of the runs.
        free: How far along each, either way, nothing is added.
        curvature: The variance of what may be hidden along them.
        edge: How far each feature goes before it is past the runs' range.
        slopes: The standard deviation of how the output may go on there.
    """

    regressor: Regressor
    centre: Float[Tensor, " features"]
    directions: Float[Tensor, "features directions"]
    free: Float[Tensor, "2 directions"]
    curvature: Float[Tensor, " targets"]
    edge: Float[Tensor, " features"]
    slopes: Float[Tensor, "features targets"]

    def mean(self, u: Features) -> Targets:
        return self.regressor.mean(u)

    def moments(self, u: Features) -> Moments:
        mean, variance = self.regressor.moments(u)
        along = (u.clamp(-self.edge, self.edge) - self.centre) @ self.directions
        growth = (along.square() - along.clamp(*self.free).square()).square().amax(1, keepdim=True)
        past = (u.abs() - self.edge).clamp(0, BEYOND.furthest)
        return Moments(mean, variance + growth * self.curvature + (past @ self.slopes).square())

    def expecting(self, u: Features) -> Regressor:
        along = (u - self.centre) @ self.directions
        free = torch.stack(torch.cat([self.free, along]).aminmax(dim=0))
        return dataclasses.replace(self, regressor=self.regressor.expecting(u), free=free)


def _secants(regressor: Regressor, u: Features) -> Float[Tensor, "features targets"]:
    """The size of each slope, across the middle of the runs."""
    steps = torch.eye(u.shape[1]).to(u) / 2
    return (regressor.mean(u.mean(0) + steps) - regressor.mean(u.mean(0) - steps)).abs()


def with_beyond(regressor: Regressor, trial: Trial) -> Regressor:
    task = trial.task
    u, scalar = task.u, ~task.encoding.of_fields
    sample = u[:: 1 + len(u) // BEYOND.sampled_runs]
    targets = range(min(BEYOND.targets, task.y.shape[1]))
    steepest = torch.stack([slopes(regressor, sample, it).mean(0) for it in targets], dim=1)
    steepest = steepest * scalar[:, None]
    directions = torch.cat([steepest, steepest.abs()], dim=1)
    directions = directions / ((u @ directions).std(0) + 1e-150)
    along = (u - u.mean(0)) @ directions
    free = torch.stack(
        [along.amin(0).clamp(max=-BEYOND.free), along.amax(0).clamp(min=BEYOND.free)]
    )
    variance = task.y.square().mean(0)
    error = trial.optimism**2 * trial.squared.nanmean(0)
    hidden = BEYOND.curvature**2 * error / max(trial.freedom, BEYOND.least_freedom)
    least = BEYOND.exact_curvature if trial.exact else BEYOND.least_curvature
    margin = min(SUPPORT.widest_margin, SUPPORT.edge_runs / len(u))
    return Beyond(
        regressor,
        u.mean(0),
        directions,
        free,
        (hidden + least**2 * variance) / trial.understated,
        (u.abs().amax(0) + margin).where(scalar, 1e150),
        BEYOND.slope * _secants(regressor, u)
        if trial.exact
        else u.new_zeros(u.shape[1], len(error)),
    )
