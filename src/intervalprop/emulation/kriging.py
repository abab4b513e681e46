"""Kriging: a weighted average of Gaussian processes of several kernel families.

1. Two quick fits screen each task, and so choose the logarithms.
2. For each group of a field's coefficients, every family gets its most probable hyperparameters.
3. The best families are conditioned on all runs, and averaged by their tempered posterior.

`tuning.KrigingTuning` gives the reason for each constant.
"""

import dataclasses
import functools
import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from intervalprop.emulation.candidate import Candidate, FitProblem, Task, Trial
from intervalprop.emulation.folds import EVERY_RUN, Rows
from intervalprop.emulation.likelihood import (
    Hyperparameters,
    KernelFamily,
    Optimum,
    Points,
    ProductFamily,
    RadialFamily,
    Results,
    maximise,
)
from intervalprop.emulation.process import InducingPoints, Process, Solution
from intervalprop.emulation.regressor import Features, Mixture, Moments, Regressor, Stack, Targets
from intervalprop.emulation.tuning import ALLOWANCE, KRIGING, Effort
from intervalprop.emulation.variance import Capped, slopes, with_measured_variance

_PLAIN, _SMOOTH = RadialFamily(2.5), RadialFamily(np.inf, warped=True)
# The roughest comes last.
_OTHERS = (
    RadialFamily(1.5),
    RadialFamily(2.5, warped=True, scaled=True),
    RadialFamily(np.inf, warped=True, scaled=True),
    ProductFamily(np.inf, warped=True),
    RadialFamily(2.5, ridged=True),
    ProductFamily(np.inf, ridged=True),
    ProductFamily(2.5, warped=True, ridged=True),
    ProductFamily(1.5, ridged=True),
)
_ON_COARSE_GRIDS = (RadialFamily(1.5), RadialFamily(np.inf))
Members = list[tuple[float, Optimum]]


@dataclass(frozen=True)
class Kriging(Candidate):
    """Gaussian processes of several kinds, averaged by how probable each makes the runs.

    Args:
        noise: The most that the solver may scatter, as a share of the output's spread. With 0
            the model passes through every run.
    """

    noise: float = math.inf

    def attempt(self, problem: FitProblem, rival: Trial | None) -> Trial | None:
        if rival and rival.exact:
            return None
        tasks, start = problem.tasks(KRIGING.cutoff), problem.start
        for task in tasks:
            if isinstance(start, WarmStart) and start.suits(task):
                return _TaskFit(task.sorted(start.order), self.noise, problem.seed).updated(start)
        trial = kriged([it.sorted() for it in tasks], problem.seed, self.noise)
        assert isinstance(trial.start, WarmStart)
        order = next(it.order for it in tasks if it.form == trial.task.form)
        return dataclasses.replace(trial, start=trial.start._replace(order=order))

    def beats(self, trial: Trial, rival: Trial) -> bool:
        """It holds a plane too, and knows more of its error, so it gets the benefit of doubt."""
        return trial.ratio(rival) < 1


def kriged(tasks: list[Task], seed: int, noise: float = math.inf) -> Trial:
    """Of the task that a quick fit finds best."""
    return min((_TaskFit(it, noise, seed) for it in tasks), key=_TaskFit.screening_score).explored()


class WarmStart(NamedTuple):
    """Where a fit ended: `optima` for each group of targets, last explored with so many `runs`.

    `order` is that of the features then. They were last tuned with `tuned` runs, of which the
    worst was `missed` by so many standard deviations.
    """

    form: object
    optima: list[list[Optimum]]
    runs: int
    optimism: float
    order: list[int] | None = None
    tuned: int = 0
    missed: float = 0.0

    def suits(self, task: Task) -> bool:
        runs, features = task.u.shape
        alike = (task.form, features) == (self.form, len(self.optima[0][0].parameters.rates))
        return alike and runs < KRIGING.warm_growth * self.runs


class _TaskFit:
    """Kriging of one task. The runs are shuffled, so that the first of them are a fair sample."""

    def __init__(self, task: Task, noise: float, seed: int) -> None:
        self.task, self.noise = task, noise
        self.order = torch.randperm(len(task.u), generator=torch.Generator().manual_seed(seed))
        self.groups = _groups(task.y)

    @functools.cached_property
    def screened(self) -> list[Optimum]:
        """On the leading coefficients, which hold nearly all of a field."""
        y = self.task.y[self.order[:EVERY_RUN]]
        large = int((y.norm(dim=0) >= KRIGING.leading_share * y[:, 0].norm()).sum())
        return self._families(y[:, : min(KRIGING.leading_targets, large)]).screened()

    def screening_score(self) -> float:
        """The less, the better. It compares across logarithms, which keep the output's units.

        For one target it is the negative log posterior, and for more the leave-one-out error.
        """
        task, best = self.task, min(self.screened, key=penalised_cost)
        if task.y.shape[1] == 1:
            runs = min(len(task.u), KRIGING.plain.runs)
            jacobian = (runs - 1) * math.log(task.reduction.size + 1e-300)
            return penalised_cost(best) + jacobian + KRIGING.logarithm_penalty * task.logs[1]
        rows, covariance = self.order[: KRIGING.scored_runs], best.covariance()
        gram = covariance(task.u[rows], task.u[rows])
        solution = Solution(gram, float(covariance.nugget), task.y[rows])
        residuals = solution.weights / solution.precision().diagonal()[:, None]
        return float(task.reduction.error(residuals.square().mean(0)))

    def explored(self) -> Trial:
        """With every family fitted afresh. Each group starts from the one before it."""
        optima, screened = [], self.screened
        for targets in self.groups:
            families = self._families_of(targets)
            if len(self.groups) > 1:
                screened = families.screened(screened[0].parameters)
            optima.append(families.explored(screened))
        optimism = self._optimism(min(optima[0], key=penalised_cost))
        return self._tuned(WarmStart(self.task.form, optima, len(self.task.u), optimism))

    def _optimism(self, best: Optimum) -> float:
        """How much worse runs are predicted if the hyperparameters have not seen them either."""
        task, y = self.task, self.task.y[:, self.groups[0]]
        if len(y) > KRIGING.many_runs:
            return 1.0
        process, own = self._on_all_runs(best, y)
        noise = process.covariance.nugget * process.amplitude.sum() / own.variance.sum(1).mean()
        # The checks are fair to what is mere noise.
        usual = 1 + (KRIGING.usual_optimism - 1) * float(1 - noise.nan_to_num(1).clamp(0, 1))
        least, most = KRIGING.fewest_retuned, KRIGING.retuned_per_feature * task.u.shape[1]
        if not least <= task.folds.distinct <= most:
            return usual

        def squared(optimum: Optimum) -> Tensor:
            return (self._on_all_runs(optimum, y)[1].mean - y[task.folds.rows]).square().sum(1)

        seen = squared(best)
        unseen = seen.clone()
        splits = task.folds.splits[: KRIGING.retuned_folds]
        for left_out, checks in splits:
            kept = self.order[~torch.isin(self.order, left_out)]
            families = _Families(task.u[kept].numpy(), y[kept].numpy(), self.noise)
            unseen[checks] = squared(families.afresh(best.family))[checks]
        made = torch.cat([checks for _, checks in splits])
        ratio = float((unseen[made].sum() + 1e-300) / (seen[made].sum() + 1e-300)) ** 0.5
        return max(ratio**KRIGING.retuned_power, usual)

    def updated(self, start: WarmStart) -> Trial:
        """With the earlier optima while they hold, and else with a few steps from each.

        New groups start from the last one's.
        """
        is_recent = len(self.task.u) < KRIGING.kept_growth * start.tuned
        if is_recent and len(self.groups) == len(start.optima):
            trial = self._averaged(start)
            if _worst_miss(trial) <= max(KRIGING.kept_deviations, start.missed):
                return trial
        earlier = itertools.chain(start.optima, itertools.repeat(start.optima[-1]))
        pairs = zip(self.groups, earlier, strict=False)
        optima = [self._families_of(targets).updated(own) for targets, own in pairs]
        return self._tuned(start._replace(optima=optima))

    def _tuned(self, start: WarmStart) -> Trial:
        trial = self._averaged(start)
        start = start._replace(tuned=len(self.task.u), missed=_worst_miss(trial))
        return dataclasses.replace(trial, start=start)

    def _averaged(self, start: WarmStart) -> Trial:
        task, thousands = self.task, len(self.task.u) > EVERY_RUN
        condition = self._on_inducing_points if thousands else self._on_all_runs
        chosen = [self._members(*pair) for pair in zip(self.groups, start.optima, strict=True)]
        regressors, checks = list[Regressor](), list[Moments]()
        for targets, members in zip(self.groups, chosen, strict=True):
            weights = [weight for weight, _ in members]
            fitted = [condition(optimum, task.y[:, targets]) for _, optimum in members]
            regressors.append(Mixture([process for process, _ in fitted], weights))
            checks.append(Moments.mixed([moments for _, moments in fitted], weights))
        trial = Trial("kriging", task, Capped(Stack(regressors)), Moments.stacked(checks), start)
        # Flattered or not, it does not do much worse than the mean of the runs.
        trial = dataclasses.replace(
            trial, optimism=min(start.optimism, max(1, 1 / (trial.relative or 1)))
        )
        if thousands:
            return with_measured_variance(trial)
        return dataclasses.replace(trial, inflation=_inflation(trial, chosen[0]))

    def _members(self, targets: slice, optima: list[Optimum]) -> Members:
        """The families that are averaged for one group, and their weights."""
        runs, alone = len(self.task.u), len(self.groups) == 1
        if runs <= KRIGING.many_runs:
            return weighted(optima, KRIGING.members_alone if alone else KRIGING.members_in_groups)
        effort = KRIGING.refined_alone if alone else KRIGING.refined_in_groups
        most = KRIGING.members_of_many_runs if alone and runs <= EVERY_RUN else 1
        return weighted(self._families_of(targets).refined(optima, effort), most)

    def _on_all_runs(self, optimum: Optimum, y: Targets) -> tuple[Process, Moments]:
        """The exact process, and its checks in closed form."""
        covariance, u, y = optimum.covariance(), self.task.u, y.clone()
        solution = Solution(covariance(u, u), float(covariance.nugget), y)
        amplitude = solution.residuals.square().sum(0) / (len(u) - 1)
        mean, variance = self.task.folds.of_smoother(solution.precision(), y)
        return Process(covariance, amplitude, u, y), Moments(mean, variance * amplitude)

    def _on_inducing_points(self, optimum: Optimum, y: Targets) -> tuple[Regressor, Moments]:
        """A sparse process, and its checks by refitting."""
        u = self.task.u
        sparse = InducingPoints(optimum.covariance(), u, y, self.order)

        def predict(kept: Rows, rows: Rows) -> Moments:
            left_out = torch.ones(len(u), dtype=torch.bool).index_fill(0, kept, False)
            return sparse.fitted(left_out.nonzero()[:, 0]).moments(u[rows])

        *_, checks = self.task.folds.refitted(len(u), predict)
        return sparse.fitted(), checks

    def _families_of(self, targets: slice) -> "_Families":
        return self._families(self.task.y[self.order[:EVERY_RUN], targets])

    def _families(self, y: Targets) -> "_Families":
        return _Families(self.task.u[self.order[:EVERY_RUN]].numpy(), y.numpy(), self.noise)


@dataclass(frozen=True, eq=False)
class _Families:
    """Fits of the families' hyperparameters to some targets, each on the first of these runs."""

    u: Points
    y: Results
    noise: float

    @property
    def on_coarse_grid(self) -> bool:
        return all(len(np.unique(column)) <= KRIGING.coarse_levels for column in self.u.T)

    def screened(self, start: Hyperparameters | None = None) -> list[Optimum]:
        """A plain fit and, except on a coarse grid, a smooth one."""
        plain = self._fit(_PLAIN, start or Hyperparameters.initial(self.u), KRIGING.plain)
        if self.on_coarse_grid:
            return [plain]
        return [plain, self._fit(_SMOOTH, plain.parameters, KRIGING.smooth)]

    def explored(self, screened: list[Optimum]) -> list[Optimum]:
        """Those, and each other family from the start that is most like it."""
        plain, smooth = screened[0].parameters, screened[-1].parameters
        if self.on_coarse_grid:
            return [screened[0], *(self._fit(it, plain, KRIGING.coarse) for it in _ON_COARSE_GRIDS)]
        ridged, found = self._with_ridge(screened[0]), list(screened)
        for family in _OTHERS:
            start = smooth if family.smoothness == np.inf else plain
            found.append(self._fit(family, ridged if family.ridged else start, KRIGING.other))
        return found

    def afresh(self, family: KernelFamily) -> Optimum:
        """One family, by way of a plain fit."""
        plain = self._fit(_PLAIN, Hyperparameters.initial(self.u), KRIGING.plain)
        start = self._with_ridge(plain) if family.ridged else plain.parameters
        return plain if family == _PLAIN else self._fit(family, start, KRIGING.other)

    def updated(self, earlier: list[Optimum]) -> list[Optimum]:
        return [self._fit(it.family, it.parameters, KRIGING.warm) for it in earlier]

    def refined(self, optima: list[Optimum], effort: Effort) -> list[Optimum]:
        """The best few and the roughest, on more runs: fine structure shows only in many."""
        best = sorted(optima[:-1], key=penalised_cost)[: KRIGING.refined_families]
        return [self._fit(it.family, it.parameters, effort) for it in (*best, optima[-1])]

    def _fit(self, family: KernelFamily, start: Hyperparameters, effort: Effort) -> Optimum:
        u, y = self.u[: effort.runs], self.y[: effort.runs]
        return maximise(family, start, u, y, effort.steps, self.noise)

    def _with_ridge(self, plain: Optimum) -> Hyperparameters:
        """Along the direction in which the slope of the plain fit changes most."""
        u, y = (torch.from_numpy(it[: KRIGING.plain.runs]) for it in (self.u, self.y[:, :1]))
        gradients = slopes(Process(plain.covariance(), y.new_ones(1), u, y), u).numpy()
        direction = np.linalg.eigh(np.atleast_2d(np.cov(gradients.T)))[1][:, -1]
        rates = plain.parameters.rates
        return plain.parameters._replace(
            rates=rates - KRIGING.ridge_relief,
            ridge=KRIGING.ridge_start * np.exp(rates.max()) * direction,
        )


def _worst_miss(trial: Trial) -> float:
    """Among the checks, in their own standard deviations."""
    ratios = trial.squared.sum(1) / (trial.checks.variance.sum(1) + 1e-300)
    return float(ratios[trial.made].max().sqrt())


def quick_fit(u: Features, y: Targets) -> tuple[float, Process]:
    """The better of the two screening fits, and its cost."""
    best = min(_Families(u.numpy(), y.numpy(), math.inf).screened(), key=penalised_cost)
    return penalised_cost(best), Process(best.covariance(), y.new_ones(y.shape[1]), u, y)


def penalised_cost(optimum: Optimum) -> float:
    """With a price on each parameter that was tuned rather than integrated out."""
    tuned = optimum.parameters
    count = len(tuned.logits) + len(tuned.warp) + len(tuned.gains)
    return optimum.cost + KRIGING.parameter_penalty * count + len(tuned.ridge)


def weighted(optima: list[Optimum], most: int) -> Members:
    """The most probable, with weights by their tempered posterior."""
    optima = sorted(optima, key=penalised_cost)
    costs = np.array([penalised_cost(it) for it in optima[:most]])
    weights = np.exp((costs[0] - costs) / KRIGING.temperature)
    weights = weights[weights > KRIGING.least_weight * weights.sum()]
    return list(zip((weights / weights.sum()).tolist(), optima, strict=False))


def _inflation(trial: Trial, members: Members) -> float:
    """For what the checks cannot see: that they tuned the hyperparameters, and a rounded kink."""
    features_per_run = trial.task.u.shape[1] / trial.task.folds.distinct
    tuning = 1 + ALLOWANCE.tuning_optimism * min(features_per_run, ALLOWANCE.most_features_per_run)
    rough = sum(weight for weight, it in members if it.family.smoothness < math.inf)
    kink = 1 + rough / (1 + (trial.relative / ALLOWANCE.kink_error) ** 2)
    return tuning * kink


def _groups(y: Targets) -> list[slice]:
    """Coefficients of like size share a covariance, and ever more of the later ones.

    Each group costs a pass over the runs at every point searched, so many runs get few groups.
    """
    sizes, starts = y.norm(dim=0).tolist(), [0]
    growth, fall = (
        KRIGING.grouping if len(y) <= KRIGING.many_runs else KRIGING.grouping_of_many_runs
    )
    for index, size in enumerate(sizes):
        grown = max(growth / 2, growth * starts[-1]) <= index <= KRIGING.last_growing_group
        if grown or size < sizes[starts[-1]] / fall:
            starts.append(index)
    return [slice(*pair) for pair in itertools.pairwise([*starts, len(sizes)])]
