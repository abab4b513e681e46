"""What a kind of model is given, and what it hands back to be compared."""

from abc import ABC
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from intervalprop.backbones.grid import Grid
from intervalprop.emulation.encoding import Encoding
from intervalprop.emulation.folds import EVERY_RUN, Folds, Rows
from intervalprop.emulation.reduction import Link, Logarithm, Reduction
from intervalprop.emulation.regressor import Features, Moments, Regressor, Targets
from intervalprop.emulation.tuning import ALLOWANCE, KRIGING
from intervalprop.emulation.variance import slopes, with_measured_variance
from intervalprop.errors import InputError


@dataclass(frozen=True, eq=False)
class Task:
    """One way to pose the fit of an output: with or without logarithms, and with some link."""

    encoding: Encoding
    u: Features
    reduction: Reduction
    folds: Folds

    @property
    def y(self) -> Float[Tensor, "runs targets"]:
        return self.reduction.coefficients

    @property
    def spread(self) -> float:
        """The error of predicting the mean of the runs."""
        return float(self.reduction.error(self.y.square().mean(0)))

    @property
    def freedom(self) -> int:
        """The degrees of freedom that a linear fit leaves."""
        return max(self.folds.distinct - 1 - self.u.shape[1], 0)

    @property
    def logs(self) -> tuple[bool, bool]:
        """Whether logarithms are taken of the inputs, and of the output."""
        return bool(len(self.encoding.logged)), isinstance(self.reduction.link, Logarithm)

    @property
    def order(self) -> list[int]:
        """Of the features, with the scalar inputs by their values and not by their columns."""
        features = list(range(self.u.shape[1]))
        scalars = self.encoding.matrix.shape[1] - int(self.encoding.of_fields.sum())
        values = self.u[:EVERY_RUN, :scalars].T.tolist()
        return sorted(features[:scalars], key=values.__getitem__) + features[scalars:]

    def sorted(self, order: list[int] | None = None) -> "Task":
        """An optimiser's path depends on the order of its sums, so this gives one for any table."""
        order, matrix = order or self.order, self.encoding.matrix
        encoding = replace(self.encoding, matrix=matrix[:, order[: matrix.shape[1]]])
        return replace(self, encoding=encoding, u=self.u[:, order])

    @property
    def plain(self) -> bool:
        """Whether the inputs and the output are taken as they are."""
        return self.form == (False, Link)

    @property
    def form(self) -> tuple[bool, type[Link]]:
        """The same for the same task with more runs."""
        return self.logs[0], type(self.reduction.link)


@dataclass(frozen=True, eq=False)
class Trial:
    """A regressor fitted to all runs, and its `checks`: NaN for those that were not made.

    A fit of more runs may begin at `start`. The standard deviation is multiplied by `inflation`,
    for error that the checks cannot show. If parameters were tuned with the left-out runs in view,
    the true error is `optimism` times theirs. `spare` counts the degrees of freedom that are left,
    if they are not those of a linear fit.
    """

    kind: str
    task: Task
    regressor: Regressor
    checks: Moments
    start: object = None
    inflation: float = 1.0
    optimism: float = 1.0
    spare: int | None = None

    @property
    def freedom(self) -> int:
        return self.task.freedom if self.spare is None else self.spare

    @cached_property
    def squared(self) -> Float[Tensor, "checks targets"]:
        return (self.checks.mean - self.task.y[self.task.folds.rows]).square()

    @property
    def made(self) -> Bool[Tensor, " checks"]:
        return ~self.checks.mean[:, 0].isnan()

    def error(self, among: Tensor | None = None) -> float:
        """In the output's units. On a grid, the errors at and between levels count alike."""
        made, levels = self.made if among is None else self.made & among, self.task.folds.of_levels
        sets = [checks for checks in (made & levels, made & ~levels) if checks.any()]
        errors = [self.task.reduction.error(self.squared[checks].mean(0)) for checks in sets]
        return float(torch.stack(errors).log().mean().exp())

    @property
    def expected(self) -> float:
        """The error at a new run."""
        return self.optimism * self.error()

    @property
    def relative(self) -> float:
        return self.error() / (self.task.spread or 1)

    @property
    def understated(self) -> float:
        """The factor by which the checks will raise the regressor's variance."""
        ratios = self.squared.sum(1) / (self.checks.variance.sum(1) + 1e-300)
        return max(1.0, float(ratios.nanmean()))

    @property
    def exact(self) -> bool:
        """Whether only rounding is left, so that nothing can do better."""
        return self.relative < ALLOWANCE.exact_error

    def ratio(self, other: "Trial") -> float:
        """This error over the other's, on the checks that both made."""
        both = self.made & other.made
        return self.error(both) / (other.error(both) + 1e-300)

    def fair_ratio(self, other: "Trial") -> float:
        """The same for the errors to expect at new runs."""
        return self.ratio(other) * self.optimism / other.optimism


@dataclass(frozen=True, eq=False)
class FitProblem:
    """One output to fit.

    Attributes:
        tasks: The ways to pose it, given the least spread of an input field that should count.
        seed: For anything drawn at random.
        start: That of its trial with fewer runs, if there was one.
        grid: That of its nodes, if some input field shares it.
    """

    tasks: Callable[[float], list[Task]]
    seed: int
    start: object
    grid: Grid | None = None


class Candidate(ABC):  # noqa: B024
    """A kind of model that cross-validation may choose. A subclass gives `fit`, or `attempt`."""

    def fit(self, u: Features, y: Targets) -> Regressor:
        """A regressor of these runs. The features and the targets are scaled, and in float64."""
        raise InputError(f"The candidate {type(self).__name__} needs a method `fit(u, y)`.")

    def attempt(self, problem: FitProblem, rival: Trial | None) -> Trial | None:
        """Its best trial, or None if it cannot beat the best so far.

        By default it calls `fit` for each fold, with and without logarithms.
        """
        if rival and rival.exact:
            return None
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(problem.seed)
            trials = [_cross_validated(self, task) for task in problem.tasks(KRIGING.cutoff)]
        return min(trials, key=Trial.error)

    def beats(self, trial: Trial, rival: Trial) -> bool:
        """Whether its trial is to replace the best so far."""
        return trial.fair_ratio(rival) < 1


def _cross_validated(candidate: Candidate, task: Task) -> Trial:
    def predict(kept: Rows, rows: Rows) -> Moments:
        regressor = candidate.fit(task.u[kept], task.y[kept])
        return _checked_moments(regressor, task.u[rows], task.y[rows])

    *_, checks = task.folds.refitted(len(task.u), predict)
    regressor = candidate.fit(task.u, task.y)
    _require_slopes(regressor, task.u[: ALLOWANCE.most_anchors])
    trial = Trial(type(candidate).__name__.lower(), task, regressor, checks)
    return trial if checks.variance[trial.made].any() else with_measured_variance(trial)


def _checked_moments(regressor: Regressor, u: Features, y: Targets) -> Moments:
    """A NaN would pass for a check that was not made, and flatter the error."""
    name = type(regressor).__name__
    if not isinstance(regressor, Regressor):
        raise InputError(f"`fit` must return a subclass of emulation.Regressor, not {name}.")
    moments = Moments(*regressor.moments(u))
    if not all(
        isinstance(it, Tensor) and (it.shape, it.dtype) == (y.shape, y.dtype) for it in moments
    ):
        raise InputError(
            f"{name} must give float64 tensors of [points, targets], here {[*y.shape]}."
        )
    if not (moments.mean + moments.variance.sqrt()).isfinite().all():
        raise InputError(f"{name} must give a finite mean, and a finite variance of 0 or more.")
    return moments


def _require_slopes(regressor: Regressor, u: Features) -> None:
    """Without them, the search of a box would stop short of its extremes."""
    with torch.enable_grad():
        differentiable = regressor.mean(u.clone().requires_grad_()).requires_grad
    if not (differentiable and slopes(regressor, u).isfinite().all()):
        raise InputError(
            f"{type(regressor).__name__}.mean must have a finite gradient in `u`, even at a run. "
            "Compute it with torch, and keep roots and divisions away from zero."
        )
