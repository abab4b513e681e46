"""Kriging from more runs than one matrix can hold."""

import dataclasses

import torch
from torch import Tensor

from intervalprop.backbones.regressors import Covariance, Process
from intervalprop.backbones.regressors.process import cholesky
from intervalprop.backbones.regressors.regressor import Features, Targets

_POINTS, _AT_ONCE, _JITTER = 800, 256, 1e-11


class Projection:
    """Least squares on all runs, in the functions that interpolate some of them.

    The time is linear in the runs, and the memory does not grow with them.
    """

    def __init__(self, covariance: Covariance, u: Features, y: Targets, order: Tensor) -> None:
        self.u, self.y, self.nugget = u, y, max(float(covariance.nugget), _JITTER)
        exact = dataclasses.replace(covariance, nugget=u.new_tensor(_JITTER))
        points = u[order[: 4 * _POINTS]].unique(dim=0)
        points = points[torch.randperm(len(points), generator=torch.Generator().manual_seed(0))]
        self.blank = Process(
            exact, y.new_zeros(y.shape[1]), points[:_POINTS], y[: len(points)][:_POINTS]
        )
        self.all = self._sums(torch.arange(len(u)))

    def fitted(self, left_out: Tensor | None = None) -> Process:
        sums = self.all if left_out is None else self.all - self._sums(left_out)
        size = len(sums)
        # The nugget is a penalty on every term but the level.
        matrix = sums[:, :size].clone()
        matrix[0, 0] -= self.nugget
        solved = torch.cholesky_solve(sums[:, size:], cholesky(matrix, self.nugget))
        values = solved[:1] + self.blank.solution.factor @ self._less_level(solved[1:])
        return dataclasses.replace(self.blank, results=values)

    def _less_level(self, whitened: Tensor) -> Tensor:
        """The level is a term of its own."""
        solution = self.blank.solution
        return whitened - solution.ones @ (solution.ones.T @ whitened) / solution.certainty

    def _sums(self, rows: Tensor) -> Tensor:
        """The normal equations' matrix, and their right-hand sides beside it."""
        blank, solution = self.blank, self.blank.solution
        sums = self.u.new_zeros(1 + len(blank.runs), 1 + len(blank.runs) + self.y.shape[1])
        for part in rows.split(_AT_ONCE):
            terms = self._less_level(solution.whiten(blank.covariance(self.u[part], blank.runs).T))
            terms = torch.cat([torch.ones_like(terms[:1]), terms])
            sums.addmm_(terms, torch.cat([terms.T, self.y[part]], dim=1))
        return sums
