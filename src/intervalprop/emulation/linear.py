"""The linear candidate: ridge regression, with its penalty chosen by leaving out single runs."""

import dataclasses
import math
from dataclasses import dataclass

import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop.emulation.candidate import Candidate, FitProblem, Task, Trial
from intervalprop.emulation.folds import EVERY_RUN, Rows
from intervalprop.emulation.regressor import Features, Moments, Regressor, Targets
from intervalprop.emulation.tuning import ALLOWANCE

# An input field's principal components fade from the second share of the first one to nothing at
# the first. Both are empirical, and far below kriging's: a linear solver can be matched exactly.
_CUTOFF, _FADED = 1e-7, ALLOWANCE.faded_shapes
_RIDGES = [10.0**power for power in (-18, -14, -12, -10, -8, -6, -4, -3, -2, -1, 0)]


@dataclass(frozen=True, eq=False)
class LeastSquares(Regressor):
    """A point's leverage is the squared length of `(u - centre) @ whitening`."""

    centre: Float[Tensor, " features"]
    level: Float[Tensor, " targets"]
    slopes: Float[Tensor, "features targets"]
    whitening: Float[Tensor, "features directions"]
    noise: Float[Tensor, " targets"]

    def mean(self, u: Features) -> Targets:
        return self.level + (u - self.centre) @ self.slopes

    def moments(self, u: Features) -> Moments:
        leverage = ((u - self.centre) @ self.whitening).square().sum(1, keepdim=True)
        return Moments(self.mean(u), (1 + leverage) * self.noise)


@dataclass(frozen=True)
class Linear(Candidate):
    """A linear function, or with logarithms a power law or an exponential."""

    def attempt(self, problem: FitProblem, rival: Trial | None) -> Trial:
        return min(map(_trial, problem.tasks(_CUTOFF)), key=Trial.error)


class Ridge:
    """Least squares with any penalty on the slopes, from one decomposition."""

    def __init__(self, u: Features, y: Float[Tensor, "runs targets"]) -> None:
        self.centre, self.level = u.mean(0), y.mean(0)
        self.left, self.values, self.right = torch.linalg.svd(u - self.centre, full_matrices=False)
        self.centred = y - self.level
        self.projected = self.left.T @ self.centred

    def best_penalty(self) -> float:
        """By leaving out single runs, of a sample if there are many."""
        rows = slice(None, None, 1 + len(self.left) // EVERY_RUN)
        left, centred = self.left[rows], self.centred[rows]

        def error(penalty: float) -> float:
            kept = left * self._kept(penalty)
            slack = 1 - 1 / len(self.left) - (kept * left).sum(1, keepdim=True)
            residuals = (centred - kept @ self.projected) / slack.clamp(min=1e-12)
            return float(residuals.square().sum()) if slack.min() > 1e-12 else torch.inf

        return min(reversed(_RIDGES), key=error)

    def precision(self, penalty: float) -> Float[Tensor, "runs runs"]:
        runs = len(self.left)
        identity = torch.eye(runs, dtype=self.left.dtype)
        return identity - 1 / runs - self.left * self._kept(penalty) @ self.left.T

    def fitted(self, penalty: float) -> LeastSquares:
        kept, damped = self._kept(penalty), self.values.square() + penalty
        residuals = self.centred - self.left * kept @ self.projected
        freedom = max(len(self.left) - 1 - float(kept.sum()), 0.5)
        slopes = self.right.T * (self.values / damped) @ self.projected
        noise = residuals.square().sum(0) / freedom + 1e-30
        return LeastSquares(self.centre, self.level, slopes, self.right.T / damped.sqrt(), noise)

    def _kept(self, penalty: float) -> Tensor:
        return self.values.square() / (self.values.square() + penalty)


def _trial(task: Task) -> Trial:
    ridge = Ridge(task.u, task.y)
    penalty = ridge.best_penalty()
    fitted = ridge.fitted(penalty)

    def predict(kept: Rows, rows: Rows) -> Moments:
        return Ridge(task.u[kept], task.y[kept]).fitted(penalty).moments(task.u[rows])

    if len(task.u) > EVERY_RUN:
        *_, checks = task.folds.refitted(len(task.u), predict)
    else:
        mean, variance = task.folds.of_smoother(ridge.precision(penalty), task.y)
        checks = Moments(mean, variance * fitted.noise)
    return _faded(Trial("linear", task, fitted, checks), fitted)


def _faded(trial: Trial, fitted: LeastSquares) -> Trial:
    """Fade out the shapes that input fields hardly took, where there are some that none took.

    Cut off sharply, the slope along the field would ring, and a box adds up its absolute value.
    """
    task = trial.task
    if not task.encoding.truncated:
        return trial
    kept = ((4 * task.u.std(0) / _CUTOFF).log() / math.log(_FADED / _CUTOFF)).clamp(0, 1)
    lost = fitted.slopes * (1 - kept[:, None])
    change = (task.u - fitted.centre) @ lost
    variance = change.square().mean(0)
    faded = dataclasses.replace(fitted, slopes=fitted.slopes - lost, noise=fitted.noise + variance)
    checks = Moments(trial.checks.mean - change[task.folds.rows], trial.checks.variance + variance)
    return dataclasses.replace(trial, regressor=faded, checks=checks)
