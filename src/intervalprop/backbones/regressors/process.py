"""Kriging: a Gaussian process with an unknown mean, conditioned on the runs."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop.backbones.regressors.kernels import Covariance
from intervalprop.backbones.regressors.regressor import Features, Moments, Regressor, Targets


class Solution:
    """The linear algebra that predictions, the evidence and cross-validation share."""

    def __init__(
        self, gram: Float[Tensor, "runs runs"], nugget: float, y: Float[Tensor, "runs targets"]
    ) -> None:
        self.factor = cholesky(gram, nugget)
        whitened = self.whiten(torch.cat([torch.ones_like(y[:, :1]), y], dim=1))
        self.ones = whitened[:, :1]
        self.certainty = self.ones.square().sum()
        self.level = self.ones.T @ whitened[:, 1:] / self.certainty
        self.residuals = whitened[:, 1:] - self.ones * self.level
        self.weights = self._unwhiten(self.residuals)

    def whiten(self, columns: Tensor) -> Tensor:
        return torch.linalg.solve_triangular(self.factor, columns, upper=False)

    def precision(self) -> Float[Tensor, "runs runs"]:
        """The inverse covariance of the runs, with the unknown mean integrated out."""
        mean = self._unwhiten(self.ones)
        return torch.cholesky_inverse(self.factor).addmm_(mean / self.certainty, mean.T, alpha=-1)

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

    def mean(self, u: Features) -> Targets:
        solution = self.solution
        return torch.addmm(solution.level, self.covariance(u, self.runs), solution.weights)

    def moments(self, u: Features) -> Moments:
        solution, cross = self.solution, self.covariance(u, self.runs)
        whitened = solution.whiten(cross.T)
        of_level = (1 - solution.ones[:, 0] @ whitened).square() / solution.certainty
        variance = self.covariance.variance(u) - whitened.square().sum(0) + of_level
        variance = variance.clamp(min=self.covariance.nugget)[:, None] * self.amplitude
        return Moments(torch.addmm(solution.level, cross, solution.weights), variance)

    def expecting(self, u: Features) -> Regressor:
        runs, results = torch.cat([self.runs, u]), torch.cat([self.results, self.mean(u)])
        return dataclasses.replace(self, runs=runs, results=results)
