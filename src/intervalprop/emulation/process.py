"""Gaussian processes with an unknown mean: exact, and on inducing points for many runs."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop.emulation.kernels import Covariance, Runs
from intervalprop.emulation.regressor import Features, Moments, Regressor, Targets
from intervalprop.emulation.tuning import KRIGING

_AT_ONCE, _JITTER = 256, 1e-11


class Solution:
    """The linear algebra that predictions, the screening of tasks and cross-validation share."""

    def __init__(
        self, gram: Float[Tensor, "runs runs"], nugget: float, y: Float[Tensor, "runs targets"]
    ) -> None:
        self.factor = cholesky(gram, nugget)
        whitened = self.whiten(torch.cat([torch.ones_like(y[:, :1]), y], dim=1))
        self.ones = whitened[:, :1]
        self.mean_precision = self.ones.square().sum()
        self.level = self.ones.T @ whitened[:, 1:] / self.mean_precision
        self.residuals = whitened[:, 1:] - self.ones * self.level
        self.weights = self._unwhiten(self.residuals)

    def whiten(self, columns: Tensor) -> Tensor:
        return torch.linalg.solve_triangular(self.factor, columns, upper=False)

    def precision(self) -> Float[Tensor, "runs runs"]:
        """The inverse covariance of the runs, with the unknown mean integrated out."""
        mean = self._unwhiten(self.ones)
        return torch.cholesky_inverse(self.factor).addmm_(
            mean / self.mean_precision, mean.T, alpha=-1
        )

    def _unwhiten(self, columns: Tensor) -> Tensor:
        return torch.linalg.solve_triangular(self.factor.T, columns, upper=True)


def cholesky(gram: Tensor, nugget: float) -> Tensor:
    """Of `gram` plus the nugget, which grows until rounding no longer spoils the factor."""
    while True:
        noisy = gram.clone()
        noisy.diagonal().add_(nugget)
        factor, failed = torch.linalg.cholesky_ex(noisy)
        if not failed or nugget > 1e6:
            return factor
        nugget = max(10 * nugget, 1e-14)


@dataclass(frozen=True, eq=False)
class Process(Regressor):
    """The targets share one covariance, each times its own `amplitude`."""

    covariance: Covariance
    amplitude: Float[Tensor, " targets"]
    runs: Float[Tensor, "runs features"]
    results: Float[Tensor, "runs targets"]

    @cached_property
    @torch.inference_mode(False)
    def solution(self) -> Solution:
        gram = self.covariance(self.runs, self.runs)
        return Solution(gram, float(self.covariance.nugget), self.results)

    @cached_property
    @torch.inference_mode(False)
    def _runs(self) -> Runs:
        return self.covariance.runs(self.runs)

    def mean(self, u: Features) -> Targets:
        solution, cross = self.solution, self.covariance.with_runs(u, self._runs)
        return torch.addmm(solution.level, cross, solution.weights)

    def moments(self, u: Features) -> Moments:
        solution, cross = self.solution, self.covariance.with_runs(u, self._runs)
        whitened = solution.whiten(cross.T)
        of_level = (1 - solution.ones[:, 0] @ whitened).square() / solution.mean_precision
        variance = self.covariance.variance(u) - (whitened * whitened).sum(0) + of_level
        variance = variance.clamp(min=self.covariance.nugget)[:, None] * self.amplitude
        return Moments(torch.addmm(solution.level, cross, solution.weights), variance)

    def expecting(self, u: Features) -> Regressor:
        runs, results = torch.cat([self.runs, u]), torch.cat([self.results, self.mean(u)])
        return dataclasses.replace(self, runs=runs, results=results)


class InducingPoints:
    """Least squares on all runs, in the functions that interpolate some of them.

    The time is linear in the runs, and the memory does not grow with them.
    """

    def __init__(self, covariance: Covariance, u: Features, y: Targets, order: Tensor) -> None:
        self.u, self.y, self.nugget = u, y, max(float(covariance.nugget), _JITTER)
        exact = dataclasses.replace(covariance, nugget=u.new_tensor(_JITTER))
        most = KRIGING.inducing_points
        points = u[order[: 4 * most]].unique(dim=0)
        points = points[torch.randperm(len(points), generator=torch.Generator().manual_seed(0))]
        self.blank = Process(exact, y.new_zeros(y.shape[1]), points[:most], y[: len(points)][:most])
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
        return whitened - solution.ones @ (solution.ones.T @ whitened) / solution.mean_precision

    def _sums(self, rows: Tensor) -> Tensor:
        """The normal equations' matrix, and their right-hand sides beside it."""
        blank, solution = self.blank, self.blank.solution
        sums = self.u.new_zeros(1 + len(blank.runs), 1 + len(blank.runs) + self.y.shape[1])
        for part in rows.split(_AT_ONCE):
            terms = self._less_level(solution.whiten(blank.covariance(self.u[part], blank.runs).T))
            terms = torch.cat([torch.ones_like(terms[:1]), terms])
            sums.addmm_(terms, torch.cat([terms.T, self.y[part]], dim=1))
        return sums
