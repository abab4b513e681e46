"""Kriging: the choice of logarithms, and a weighted average of Gaussian processes."""

import dataclasses
import itertools
import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import torch

from intervalprop.emulation.candidate import Candidate, Problem, Task, Trial
from intervalprop.emulation.folds import EVERY_RUN, Rows
from intervalprop.emulation.likelihood import (
    Family,
    Optimum,
    Points,
    Products,
    Radials,
    Results,
    Settings,
    maximise,
)
from intervalprop.emulation.process import Process, Projection, Solution
from intervalprop.emulation.regressor import Mixture, Moments, Regressor, Stack, Targets
from intervalprop.emulation.variance import slopes, with_measured_variance

_PLAIN, _SMOOTH = Radials(2.5), Radials(np.inf, warped=True)
# The roughest comes last.
_OTHERS = (
    Radials(1.5),
    Radials(2.5, warped=True, scaled=True),
    Radials(np.inf, warped=True, scaled=True),
    Products(np.inf, warped=True),
    Radials(2.5, ridged=True),
    Products(np.inf, ridged=True),
    Products(2.5, warped=True, ridged=True),
    Products(1.5, ridged=True),
)
# The evidence is too sure of itself, as every family is wrong. Weights take it to this root.
_TEMPERATURE = 10.0
_LEAST_WEIGHT = 0.04
_CUTOFF = 1e-3
# A start from earlier optima is trusted until the runs have grown by this factor.
_GROWTH = 1.15
_MEMBERS_OF_SCALAR, _MEMBERS_OF_FIELD = 6, 4


@dataclass(frozen=True, eq=False)
class Shortlist:
    """The runs are in random order, so that the first of them are a fair sample."""

    u: Points
    y: Results
    noise: float

    # Families are compared on some runs. If there are many, the best are refined on more.
    COMPARED: ClassVar[int] = 200
    MANY: ClassVar[int] = 250

    @property
    def coarse(self) -> bool:
        """A few levels of each input fit many shapes exactly, and say nothing of which is right."""
        return all(len(np.unique(column)) <= 4 for column in self.u.T)

    def scouted(self, start: Settings | None = None) -> list[Optimum]:
        """Two quick fits, which tell whether this way to pose the problem is promising."""
        plain = self._fit(_PLAIN, start or Settings.initial(self.u), 25)
        return [plain] if self.coarse else [plain, self._fit(_SMOOTH, plain.settings, 40)]

    def explored(self, scouts: list[Optimum]) -> list[Optimum]:
        plain, smooth = scouts[0], scouts[-1]
        if self.coarse:
            return [plain, *(self._fit(Radials(it), plain.settings, 30) for it in (1.5, np.inf))]
        ridged, found = self._with_ridge(plain), list(scouts)
        for family in _OTHERS:
            start = (smooth if family.smoothness == np.inf else plain).settings
            found.append(self._fit(family, ridged if family.ridged else start, 50))
        return found

    def updated(self, earlier: list[Optimum], steps: int) -> list[Optimum]:
        return [self._fit(it.family, it.settings, steps) for it in earlier]

    def refined(self, optima: list[Optimum], thorough: bool) -> list[Optimum]:
        """The two best, and the roughest: fine structure shows only in many runs."""
        if len(self.u) <= self.MANY:
            return optima
        kept = sorted(optima[:-1], key=cost)[:2] + optima[-1:]
        steps, runs = (35, 700) if thorough else (12, 500)
        return [self._fit(it.family, it.settings, steps, runs) for it in kept]

    def _fit(self, family: Family, start: Settings, steps: int, runs: int = COMPARED) -> Optimum:
        return maximise(family, start, self.u[:runs], self.y[:runs], steps, self.noise)

    def _with_ridge(self, plain: Optimum) -> Settings:
        """Along the direction in which the slope of the plain fit changes most."""
        u, y = (torch.from_numpy(it[: self.COMPARED]) for it in (self.u, self.y[:, :1]))
        process = Process(plain.settings.covariance(plain.family), y.new_ones(1), u, y)
        direction = np.linalg.eigh(np.atleast_2d(np.cov(slopes(process, u).numpy().T)))[1][:, -1]
        rates = plain.settings.rates
        return plain.settings._replace(
            rates=rates - 0.7, ridge=1.5 * np.exp(rates.max()) * direction
        )


def weighted(optima: list[Optimum], most: int) -> list[tuple[float, Optimum]]:
    optima = sorted(optima, key=cost)
    costs = np.array([cost(it) for it in optima[:most]])
    weights = np.exp((costs[0] - costs) / _TEMPERATURE)
    weights = weights[weights > _LEAST_WEIGHT * weights.sum()]
    return list(zip((weights / weights.sum()).tolist(), optima, strict=False))


def cost(optimum: Optimum) -> float:
    """With a price on each parameter that was tuned rather than integrated out."""
    settings = optimum.settings
    return (
        optimum.cost
        + 0.3 * (len(settings.logits) + len(settings.warp) + len(settings.gains))
        + len(settings.ridge)
    )


class Start(NamedTuple):
    """Where a fit ended: `optima` for each group of targets, last explored with so many `runs`."""

    logs: tuple[bool, bool]
    optima: list[list[Optimum]]
    runs: int


@dataclass(frozen=True)
class Kriging(Candidate):
    """Gaussian processes of several kinds, averaged by how probable each makes the runs.

    Args:
        noise: The most that the solver may scatter, as a share of the output's spread. With 0
            the model passes through every run.
    """

    noise: float = math.inf

    def attempt(self, problem: Problem, rival: Trial | None) -> Trial | None:
        if rival and rival.exact:
            return None
        tasks = problem.tasks(_CUTOFF)
        fits = [_Fit(task, self.noise, problem.seed) for task in tasks]
        start = problem.start if isinstance(problem.start, Start) else None
        if start and len(tasks[0].u) < _GROWTH * start.runs:
            for fit in fits:
                if fit.suits(start):
                    return fit.updated(start)
        scouts = [fit.shortlist(slice(None)).scouted() for fit in fits]
        fit, own = min(zip(fits, scouts, strict=True), key=lambda pair: pair[0].promise(pair[1]))
        return fit.explored(own)


class _Fit:
    def __init__(self, task: Task, noise: float, seed: int) -> None:
        self.task, self.noise = task, noise
        self.order = torch.randperm(len(task.u), generator=torch.Generator().manual_seed(seed))
        self.groups = _groups(task.y)

    def shortlist(self, targets: slice) -> Shortlist:
        rows = self.order[:EVERY_RUN]
        y = self.task.y[rows, targets]
        # The leading coefficients hold nearly all of a field, so they alone judge how to pose it.
        y = y[:, : min(4, _above(y, 1e-2))] if targets == slice(None) else y
        return Shortlist(self.task.u[rows].numpy(), y.numpy(), self.noise)

    def promise(self, scouts: list[Optimum]) -> float:
        """The less, the better. It compares across logarithms, which keep the output's units."""
        task, best = self.task, min(scouts, key=cost)
        if task.y.shape[1] == 1:
            runs = min(len(task.u), Shortlist.COMPARED)
            return cost(best) + (runs - 1) * math.log(task.reduction.size + 1e-300) + task.logs[1]
        rows, covariance = self.order[:500], best.settings.covariance(best.family)
        solution = Solution(
            covariance(task.u[rows], task.u[rows]), float(covariance.nugget), task.y[rows]
        )
        residuals = solution.weights / solution.precision().diagonal()[:, None]
        return float(task.reduction.error(residuals.square().mean(0)))

    def suits(self, start: Start) -> bool:
        features = len(start.optima[0][0].settings.rates)
        return (self.task.logs, self.task.u.shape[1]) == (start.logs, features)

    def explored(self, scouts: list[Optimum]) -> Trial:
        optima = []
        for targets in self.groups:
            shortlist = self.shortlist(targets)
            if len(self.groups) > 1:
                scouts = shortlist.scouted(scouts[0].settings)
            optima.append(shortlist.explored(scouts))
        return self._trial(Start(self.task.logs, optima, len(self.task.u)))

    def updated(self, start: Start) -> Trial:
        earlier = itertools.chain(start.optima, itertools.repeat(start.optima[-1]))
        pairs = zip(self.groups, earlier, strict=False)
        return self._trial(
            start._replace(optima=[self.shortlist(it).updated(own, 10) for it, own in pairs])
        )

    def _trial(self, start: Start) -> Trial:
        task, regressors, checks = self.task, list[Regressor](), list[Moments]()
        many = len(task.u) > EVERY_RUN
        most = _MEMBERS_OF_SCALAR if len(self.groups) == 1 else _MEMBERS_OF_FIELD
        if len(task.u) > Shortlist.MANY:
            most = 1 if many or len(self.groups) > 1 else 2
        pairs = zip(self.groups, start.optima, strict=True)
        scalar = len(self.groups) == 1
        chosen = [weighted(self.shortlist(it).refined(own, scalar), most) for it, own in pairs]
        condition = self._projected if many else self._exact
        for targets, own in zip(self.groups, chosen, strict=True):
            members = [condition(optimum, task.y[:, targets]) for _, optimum in own]
            weights = [weight for weight, _ in own]
            regressors.append(Mixture([it[0] for it in members], weights))
            checks.append(Moments.mixed([it[1] for it in members], weights))
        trial = Trial("kriging", task, Stack(regressors), Moments.stacked(checks), start)
        if many:
            return with_measured_variance(trial)
        return dataclasses.replace(trial, doubt=_doubt(trial, chosen[0]))

    def _exact(self, optimum: Optimum, y: Targets) -> tuple[Regressor, Moments]:
        covariance, u, y = optimum.settings.covariance(optimum.family), self.task.u, y.clone()
        solution = Solution(covariance(u, u), float(covariance.nugget), y)
        amplitude = solution.residuals.square().sum(0) / (len(u) - 1)
        mean, variance = self.task.folds.of_smoother(solution.precision(), y)
        return Process(covariance, amplitude, u, y), Moments(mean, variance * amplitude)

    def _projected(self, optimum: Optimum, y: Targets) -> tuple[Regressor, Moments]:
        u = self.task.u
        projection = Projection(optimum.settings.covariance(optimum.family), u, y, self.order)

        def predict(kept: Rows, rows: Rows) -> Moments:
            left_out = torch.ones(len(u), dtype=torch.bool).index_fill(0, kept, False)
            return projection.fitted(left_out.nonzero()[:, 0]).moments(u[rows])

        *_, checks = self.task.folds.refitted(len(u), predict)
        return projection.fitted(), checks


def _doubt(trial: Trial, members: list[tuple[float, Optimum]]) -> float:
    """Why the checks flatter kriging.

    Its parameters were tuned with the left-out runs in view. And where rough kernels win, there
    is a kink, which every kernel rounds off and on which the extremes tend to lie. That shows
    beside a small error only.
    """
    tuned = trial.task.u.shape[1] / trial.task.folds.distinct
    rough = sum(weight for weight, it in members if it.family.smoothness < math.inf)
    return (1 + 2.5 * min(tuned, 0.4)) * (1 + rough / (1 + (trial.relative / 0.12) ** 2))


def _groups(y: Targets) -> list[slice]:
    """Coefficients of like size share a covariance, and ever more of the later ones.

    Each group costs a pass over the runs at every point searched, so many runs get few groups.
    """
    sizes, starts = y.norm(dim=0).tolist(), [0]
    growth, fall = (2, 10) if len(y) <= Shortlist.MANY else (4, 100)
    for index, size in enumerate(sizes):
        if max(growth / 2, growth * starts[-1]) <= index <= 16 or size < sizes[starts[-1]] / fall:
            starts.append(index)
    return [slice(*pair) for pair in itertools.pairwise([*starts, len(sizes)])]


def _above(y: Targets, share: float) -> int:
    """How many coefficients are at least this share of the first."""
    return int((y.norm(dim=0) >= share * y[:, 0].norm()).sum())
