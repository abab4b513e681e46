"""Many inputs of which few matter: kriging on those alone."""

import dataclasses
import math
from dataclasses import dataclass

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from intervalprop.emulation.candidate import Candidate, FitProblem, Task, Trial
from intervalprop.emulation.folds import Rows
from intervalprop.emulation.kriging import kriged, quick_fit
from intervalprop.emulation.regressor import Features, Moments, Regressor, Targets
from intervalprop.emulation.tuning import KRIGING
from intervalprop.emulation.tuning_of_forms import SCREENING
from intervalprop.emulation.variance import slopes


@dataclass(frozen=True, eq=False)
class Subspace(Regressor):
    """A regressor of `u @ matrix`. Its error may be the work of the features that seem `idle`.

    Their slopes cancel at a run, and add up at the worst corner. `variance` is that of each slope.
    """

    regressor: Regressor
    matrix: Float[Tensor, "features kept"]
    idle: Bool[Tensor, " features"]
    variance: Float[Tensor, " targets"]

    def mean(self, u: Features) -> Targets:
        return self.regressor.mean(u @ self.matrix)

    def moments(self, u: Features) -> Moments:
        mean, variance = self.regressor.moments(u @ self.matrix)
        # At a corner, it is the sum of the features' sizes.
        outward = 2 * u[:, self.idle].square().sum(1, keepdim=True)
        return Moments(mean, variance + (SCREENING.added_up * outward).square() * self.variance)


@dataclass(frozen=True)
class Screening(Candidate):
    """Keeps the inputs that raise the posterior by more than one in so many would by chance."""

    def attempt(self, problem: FitProblem, rival: Trial | None) -> Trial | None:
        runs, features = (tasks := problem.tasks(KRIGING.cutoff))[0].u.shape
        suits = features >= SCREENING.many_features and SCREENING.fewest_runs <= runs
        most = min(KRIGING.many_runs, SCREENING.most_runs_per_feature * features)
        if rival is None or rival.exact or not suits or runs > most:
            return None
        order = next(it.order for it in tasks if it.form == rival.task.form)
        tasks = [it.sorted(order) for it in tasks]
        if (kept := _that_matter(rival)) is None:
            return None
        matrix, idle = _matrix(kept, rival.task.u)
        own = {it.form: it for it in tasks}
        narrowed = [dataclasses.replace(it, u=it.u @ matrix) for it in tasks]
        trial = kriged(narrowed, problem.seed)
        variance = (
            12 * trial.optimism**2 * trial.squared.nanmean(0) / idle.sum() / trial.understated
        )
        return dataclasses.replace(
            trial,
            kind=f"kriging of {len(kept)} of the {features} inputs",
            task=own[trial.task.form],
            regressor=Subspace(trial.regressor, matrix, idle, variance),
            start=None,
            spare=trial.freedom,
        )

    def beats(self, trial: Trial, rival: Trial) -> bool:
        return trial.fair_ratio(rival) < SCREENING.gain


def _matrix(kept: Rows, u: Features) -> tuple[Float[Tensor, "features kept"], Tensor]:
    """The kept features, and the sum of the others: many small parts often act alike."""
    identity = torch.eye(u.shape[1]).to(u)
    idle = ~identity[kept].any(0)
    return torch.cat([identity[:, kept], idle[:, None] / idle.sum().to(u).sqrt()], dim=1), idle


def _that_matter(rival: Trial) -> Rows | None:
    """From those that the rival leans on. In turns, the likeliest others join and the idle go."""
    task = rival.task.sorted()
    runs, features = task.u.shape
    most = min(features // SCREENING.one_in, runs // SCREENING.runs_per_feature)
    effect = slopes(rival.regressor, rival.task.u).square().mean(0)[rival.task.order]
    kept = effect.argsort(descending=True)[:most]
    if effect[kept].sum() < SCREENING.least_share * effect.sum():
        return None
    best, least = kept, math.inf
    for _ in range(SCREENING.turns):
        _, effect, _ = _fit(task, kept)
        order = effect.argsort(descending=True)
        sizes = {int((effect > it**2 * effect.sum()).sum()) for it in SCREENING.slight_effects}
        tried = [(rows := kept[order[: max(size, 1)]], *_fit(task, rows)) for size in sizes]
        kept, cost, _, residuals = min(tried, key=lambda it: it[1])
        if cost >= least - 1:
            break
        best, least = kept, cost
        terms = torch.stack([task.u, task.u.square()])
        terms = terms - terms.mean(1, keepdim=True)
        promise = (residuals.T @ (terms / terms.norm(dim=1, keepdim=True))).square().sum((0, 1))
        joining = promise.index_fill(0, kept, -1).argsort(descending=True)[: SCREENING.joining]
        kept = torch.cat([kept, joining])[: features - 1]
    return best.sort().values


def _fit(task: Task, kept: Rows) -> tuple[float, Tensor, Targets]:
    """The cost, the mean squared slope in each kept feature, and the misses at left-out runs."""
    u = task.u @ _matrix(kept, task.u)[0]
    cost, process = quick_fit(u, task.y[:, :1])
    solution, chance = process.solution, len(kept) * math.log(task.u.shape[1])
    residuals = solution.weights / solution.precision().diagonal()[:, None]
    return cost + chance, slopes(process, u).square().mean(0)[:-1], residuals
