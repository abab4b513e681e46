"""Kriging."""

import math
from dataclasses import dataclass

import torch

from intervalprop.backbones.regressors import Mixture, Process
from intervalprop.backbones.regressors.process import Solution
from intervalprop.backbones.regressors.regressor import Moments
from intervalprop.emulation.candidate import Candidate, Problem, Task, Trial
from intervalprop.emulation.evidence import Family, Optimum, Settings, maximise


@dataclass(frozen=True)
class Kriging(Candidate):
    """Gaussian processes, averaged by how probable each makes the runs.

    Args:
        noisy: Whether the solver may scatter. If not, the model passes through every run.
    """

    noisy: bool = True

    def attempt(self, problem: Problem, rival: Trial | None) -> Trial | None:
        tasks = problem.tasks(1e-3)
        if (rival and rival.relative < 1e-6) or len(tasks[0].u) > 2000 or not tasks[0].u.shape[1]:
            return None
        first = [self._fit(Family(2.5), Settings.initial(t.u), t, 20) for t in tasks]
        if tasks[0].y.shape[1] == 1:
            costs = [
                o.cost + (len(t.u) - 1) * math.log(t.reduction.size + 1e-300)
                for o, t in zip(first, tasks, strict=True)
            ]
        else:
            costs = [_trial(t, [o]).error() for o, t in zip(first, tasks, strict=True)]
        index = costs.index(min(costs))
        task, start = tasks[index], first[index].settings
        families = Family(2.5), Family(torch.inf), Family(1.5)
        return _trial(task, [self._fit(family, start, task, 30) for family in families])

    def _fit(self, family: Family, start: Settings, task: Task, steps: int) -> Optimum:
        rows = slice(None, None, 1 + len(task.u) // 300)
        return maximise(family, start, task.u[rows], task.y[rows], steps, self.noisy)


def _trial(task: Task, optima: list[Optimum]) -> Trial:
    weights = torch.tensor([-it.cost / 2 for it in optima]).softmax(0)
    members, checks = [], []
    for optimum, weight in zip(optima, weights, strict=True):
        if weight > 0.03:
            covariance = optimum.settings.covariance(optimum.family)
            solution = Solution(covariance(task.u, task.u), float(covariance.nugget), task.y)
            amplitude = solution.residuals.square().sum(0) / (len(task.u) - 1)
            members.append(Process(covariance, amplitude, task.u, task.y))
            mean, variance = task.folds.of_smoother(solution.precision(), task.y)
            checks.append(Moments(mean, variance * amplitude))
    kept = (weights[weights > 0.03] / weights[weights > 0.03].sum()).tolist()
    return Trial(
        "kriging", task, Mixture(members, kept), Moments.mixed(checks, kept), task.u.shape[1]
    )
