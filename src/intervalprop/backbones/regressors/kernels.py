"""Covariance functions for kriging."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop.backbones.regressors.regressor import Features
from intervalprop.spec import Stored

Gram = Float[Tensor, "points runs"]


def matern(squared: Tensor, smoothness: float) -> Tensor:
    """The correlation at a squared distance, for a smoothness of 1.5, 2.5 or infinity."""
    if smoothness == torch.inf:
        return (-0.5 * squared).exp()
    r = (2 * smoothness * squared + 1e-24).sqrt()
    polynomial = 1 + r if smoothness == 1.5 else 1 + r + 5 / 3 * squared
    return polynomial * (-r).exp()


def squared_distances(a: Features, b: Features) -> Gram:
    lengths = a.square().sum(1, keepdim=True) + b.square().sum(1)
    return torch.addmm(lengths, a, b.T, alpha=-2).clamp(min=0)


class Kernel(Stored, ABC):
    """A correlation: 1 between a point and itself."""

    @abstractmethod
    def __call__(self, a: Features, b: Features) -> Gram: ...


@dataclass(frozen=True, eq=False)
class Radial(Kernel):
    """A function of the distance after a linear map, which scales the axes and may add others."""

    smoothness: float
    metric: Float[Tensor, "features axes"]

    def __call__(self, a: Features, b: Features) -> Gram:
        return matern(squared_distances(a @ self.metric, b @ self.metric), self.smoothness)


@dataclass(frozen=True, eq=False)
class Product(Kernel):
    """One factor for each axis, of which only a share varies.

    So an input can matter little and yet wiggle, and small shares give a sum of 1-D functions.
    """

    smoothness: float
    metric: Float[Tensor, "features axes"]
    shares: Float[Tensor, " axes"]

    def __call__(self, a: Features, b: Features) -> Gram:
        product = a.new_ones(())
        for s, t, share in zip((a @ self.metric).T, (b @ self.metric).T, self.shares, strict=True):
            factor = matern((s[:, None] - t).square(), self.smoothness)
            product = product * torch.addcmul(1 - share, share, factor)
        return product


@dataclass(frozen=True, eq=False)
class Covariance(Stored):
    """A kernel on warped features, plus a linear trend and noise, relative to the kernel's size.

    Attributes:
        kernel: The correlation.
        warp: Stretches one end of each feature's range, and shrinks the other. May be empty.
        gains: The kernel is multiplied by 1 plus a linear kernel with these weights, if any.
        trend: The variance of each slope.
        nugget: The variance of the noise.
    """

    kernel: Kernel
    warp: Float[Tensor, " features"]
    gains: Float[Tensor, " features"]
    trend: Float[Tensor, ""]
    nugget: Float[Tensor, ""]

    def __call__(self, a: Features, b: Features) -> Gram:
        s, t = self.warped(a), self.warped(b)
        gram = self.kernel(s, t)
        if len(self.gains):
            gram = gram * (1 + s * self.gains @ t.T)
        return torch.addmm(gram, self.trend * a, b.T)

    def variance(self, u: Features) -> Float[Tensor, " points"]:
        variance = 1 + self.nugget + self.trend * u.square().sum(1)
        return variance + self.warped(u).square() @ self.gains if len(self.gains) else variance

    def warped(self, u: Features) -> Features:
        """An exponential, which goes on as a straight line far beyond the runs."""
        if not len(self.warp):
            return u
        inside, rate = u.clamp(-1.5, 1.5), self.warp.where(self.warp.abs() >= 1e-6, 1e-6)
        growth = (rate * inside).expm1()
        return growth / rate + (u - inside) * (1 + growth)
