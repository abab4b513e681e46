"""Bayesian least squares, for a function of a given form with tens of parameters.

Near its fit the function is taken as linear in its parameters (Laplace's approximation). That
gives a variance and the left-out runs' errors in closed form, and both count every parameter. The
sizes of the priors and the noise maximise the evidence, by the updates of MacKay (1992).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor

from intervalprop.emulation.candidate import Task, Trial
from intervalprop.emulation.process import cholesky
from intervalprop.emulation.regressor import Features, Moments, Regressor, Targets
from intervalprop.emulation.tuning_of_forms import FORMS
from intervalprop.spec import Stored

Parameters = Float[Tensor, "... parameters"]
Values = Float[Tensor, "... points"]
Jacobian = Float[Tensor, "... points parameters"]


class Parametric(Stored, ABC):
    """A function of the features, for any number of sets of parameters at once."""

    @abstractmethod
    def linearised(self, theta: Parameters, u: Features) -> tuple[Values, Jacobian]: ...

    def values(self, theta: Parameters, u: Features) -> Values:
        return self.linearised(theta, u)[0]

    def moments(self, theta: Parameters, whitening: Tensor, u: Features) -> tuple[Values, Values]:
        """The mean, and the variance that the parameters cause."""
        values, jacobian = self.linearised(theta, u)
        return values, (jacobian @ whitening).square().sum(-1)


@dataclass(frozen=True, eq=False)
class Posterior(Regressor):
    """Of one target. The parameters' covariance is `whitening @ whitening.T`.

    They would be `shift` away if the terms that were dropped were kept, which counts as a variance.
    """

    form: Parametric
    theta: Float[Tensor, " parameters"]
    whitening: Float[Tensor, "parameters parameters"]
    shift: Float[Tensor, " parameters"]
    noise: float

    def mean(self, u: Features) -> Targets:
        return self.form.values(self.theta, u)[:, None]

    def moments(self, u: Features) -> Moments:
        spread = torch.cat([self.whitening, self.shift[:, None]], dim=1)
        mean, variance = self.form.moments(self.theta, spread, u)
        return Moments(mean[:, None], variance[:, None] + self.noise)


class Prior(NamedTuple):
    """Parameters of one group share a variance, which starts at `first` and stays within `most`.

    A term that the runs do not call for is dropped from the mean. It still counts in the variance,
    as the lesser of its `doubt` and the noise.
    """

    groups: Int[Tensor, " parameters"]
    first: Float[Tensor, " parameters"]
    doubt: Float[Tensor, " parameters"]
    most: Float[Tensor, " parameters"] | float = FORMS.most_variance


def descended(
    form: Parametric, starts: Parameters, u: Features, y: Values, steps: int, ridge: float
) -> tuple[Parameters, Float[Tensor, " starts"]]:
    """Levenberg-Marquardt from each start, and the squared error that is left.

    The penalty on the parameters is `ridge` times that error, so it fades as the fit gets exact.
    """
    theta, damping = starts, torch.full_like(starts[:, :1], FORMS.first_damping)
    for _ in range(steps):
        values, jacobian = form.linearised(theta, u)
        error = (y - values).square().sum(1, keepdim=True)
        penalty = ridge * error / len(y) + FORMS.least_noise
        matrix = jacobian.mT @ jacobian
        matrix.diagonal(dim1=1, dim2=2).add_(penalty + damping)
        slope = ((y - values)[:, None] @ jacobian)[:, 0] - penalty * theta
        factor = torch.linalg.cholesky_ex(matrix)[0]
        tried = theta + torch.cholesky_solve(slope[..., None], factor)[..., 0]
        change = (y - form.values(tried, u)).square().sum(1, keepdim=True) - error
        better = change + (penalty * (tried.square() - theta.square())).sum(1, keepdim=True) < 0
        theta, damping = tried.where(better, theta), damping * torch.where(better, 0.3, 6.0)
    return theta, (y - form.values(theta, u)).square().sum(1)


def regressed(
    form: Parametric, theta: Parameters, prior: Prior, u: Features, y: Values
) -> Posterior:
    """From parameters that are near the best."""
    groups, variance = prior.groups, prior.first
    noise = float((y - form.values(theta, u)).square().mean()) + FORMS.least_noise
    for update in range(FORMS.updates):
        values, jacobian = form.linearised(theta, u)
        # A term that has been dropped costs no more time.
        live = (variance > FORMS.dropped * noise).nonzero()[:, 0]
        whitening = _whitening(jacobian[:, live], variance[live], noise)
        slope = (y - values) @ jacobian[:, live] / noise - (theta / variance)[live]
        step = (-theta).index_copy(0, live, whitening @ (slope @ whitening))
        known = (1 - whitening.square().sum(1) / variance[live]).clamp(min=1e-12)
        used = torch.full_like(theta, 1e-12).index_copy(0, live, known)
        tried = theta + step * step.new_tensor([[1], [0.5], [0.2], [0.05], [0]])
        errors = (y - form.values(tried, u)).square().sum(1)
        best = (errors / noise + (tried.square() / variance).sum(1)).nan_to_num(torch.inf).argmin()
        theta = tried[best]
        squares, counts = (groups.bincount(it)[groups] for it in (theta.square(), used))
        counts += FORMS.sparsity * (update > FORMS.updates / 2)
        variance = (squares / counts).clamp(min=1e-30).minimum(torch.as_tensor(prior.most))
        freedom = len(y) - float(used.sum())
        noise = float(errors[best]) / max(freedom - FORMS.spare_freedom, 0.5) + FORMS.least_noise

    doubted = variance.maximum(prior.doubt.clamp(max=noise))
    values, jacobian = form.linearised(theta, u)
    whitening = _whitening(jacobian, doubted, noise)
    shift = whitening @ (((y - values) @ jacobian / noise - theta / doubted) @ whitening)
    return Posterior(form, theta, whitening, shift, noise)


def checked(kind: str, fitted: Posterior, task: Task) -> Trial:
    """The checks are of a fit that keeps the doubted terms, since all runs had a say in those."""
    y, theta, noise = task.y[:, 0], fitted.theta, fitted.noise
    values, jacobian = fitted.form.linearised(theta, task.u)
    hat = jacobian @ fitted.whitening
    precision = torch.eye(len(y), dtype=y.dtype) - hat @ hat.T / noise
    linear = (y - values + jacobian @ theta)[:, None]
    mean, spread = task.folds.of_smoother(precision, linear)
    checks = Moments(mean + (task.y - linear)[task.folds.rows], spread * noise)
    freedom = min(int(precision.trace()), task.folds.distinct - 1)
    return Trial(kind, task, fitted, checks, spare=freedom)


def _whitening(jacobian: Jacobian, variance: Parameters, noise: float) -> Tensor:
    scaled = jacobian * (variance / noise).sqrt()
    factor, identity = cholesky(scaled.T @ scaled, 1.0), torch.eye(len(variance)).to(scaled)
    return variance.sqrt()[:, None] * torch.linalg.solve_triangular(factor.T, identity, upper=True)
