"""The covariance under which the runs are most probable."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop.backbones.regressors import Covariance, Product, Radial
from intervalprop.backbones.regressors.process import Solution
from intervalprop.backbones.regressors.regressor import Features

LEAST_NUGGET = -27.0
PRIOR = dict(
    mean=0.0,
    mean_sd=1.5,
    sd=1.5,
    share=0.0,
    share_sd=2.0,
    warp=1.0,
    ridge=2.0,
    trend=-2.0,
    trend_sd=4.0,
    nugget=0.15,
)


@dataclass(frozen=True)
class Family:
    smoothness: float
    product: bool = False
    warped: bool = False
    ridged: bool = False


class Settings(NamedTuple):
    """A covariance's parameters: logarithms of inverse lengths, logits of shares, and so on."""

    rates: Tensor
    shares: Tensor
    warp: Tensor
    ridge: Tensor
    trend: Tensor
    nugget: Tensor

    @classmethod
    def initial(cls, u: Features) -> "Settings":
        zeros = u.new_zeros(u.shape[1] + 1)
        rate = 0.7 - 0.5 * math.log(max(1.0, 12 * float(u.var(0).sum())))
        return cls(zeros[1:] + rate, zeros, zeros[1:], zeros[1:], zeros[:1] - 2, zeros[:1] - 12)

    def covariance(self, family: Family) -> Covariance:
        metric = self.rates.exp().diag()
        if family.ridged:
            metric = torch.cat([metric, self.ridge[:, None]], dim=1)
        shares = self.shares[: metric.shape[1]].sigmoid()
        kernel = (
            Product(family.smoothness, metric, shares)
            if family.product
            else Radial(family.smoothness, metric)
        )
        return Covariance(
            kernel, self.warp * family.warped, self.trend[0].exp(), self.nugget[0].exp()
        )

    def implausibility(self, family: Family) -> Tensor:
        mean, P = self.rates.mean(), PRIOR
        total = ((mean - P["mean"]) / P["mean_sd"]) ** 2 + (
            (self.rates - mean) / P["sd"]
        ).square().sum()
        total = total + ((self.trend[0] - P["trend"]) / P["trend_sd"]) ** 2
        if family.product:
            total = total + ((self.shares - P["share"]) / P["share_sd"]).square().sum()
        if family.warped:
            total = total + (self.warp / P["warp"]).square().sum()
        if family.ridged:
            total = total + (self.ridge / P["ridge"]).square().sum()
        return total / 2 + P["nugget"] * (self.nugget[0] - LEAST_NUGGET)


class Optimum(NamedTuple):
    """`cost` is the negative logarithm of the posterior density, but for a constant."""

    family: Family
    settings: Settings
    cost: float


def maximise(
    family: Family,
    start: Settings,
    u: Features,
    y: Float[Tensor, "runs targets"],
    steps: int,
    noisy: bool = True,
) -> Optimum:
    from scipy.optimize import minimize

    sizes, (runs, targets) = [len(part) for part in start], y.shape
    weight = 1 / targets**0.5

    def cost(values: np.ndarray) -> tuple[float, np.ndarray]:
        flat = torch.from_numpy(values).clone().requires_grad_()
        settings = Settings(*flat.split(sizes))
        covariance, prior = settings.covariance(family), settings.implausibility(family)
        gram = covariance(u, u)
        with torch.no_grad():
            solution = Solution(gram, float(covariance.nugget), y)
            energy = solution.residuals.square().sum(0) + 1e-300
            volume = solution.factor.diagonal().log().sum() + solution.certainty.log() / 2
            value = weight * ((runs - 1) / 2 * energy.log().sum() + targets * volume) + prior
            scaled = solution.weights * ((runs - 1) / energy).sqrt()
            slope = solution.precision().addmm_(
                scaled, scaled.T, beta=targets * weight / 2, alpha=-weight / 2
            )
        torch.autograd.backward([gram, covariance.nugget, prior], [slope, slope.trace(), None])
        return float(value), flat.grad.numpy()

    limits = [
        (-9, 5),
        (-12, 12),
        (-5, 5),
        (-100, 100),
        (-25, 12),
        (LEAST_NUGGET, 3 if noisy else -20),
    ]
    with torch.enable_grad():
        found = minimize(
            cost,
            torch.cat(start).numpy(),
            jac=True,
            method="L-BFGS-B",
            bounds=np.repeat(limits, sizes, axis=0),
            options={"maxfun": steps, "ftol": 1e-5, "gtol": 3e-2, "maxls": 8, "maxcor": 20},
        )
    return Optimum(family, Settings(*torch.from_numpy(found.x).split(sizes)), found.fun)
