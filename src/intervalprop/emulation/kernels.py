"""Covariance functions for kriging."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop.emulation.regressor import Features
from intervalprop.spec import Stored

Axes = Float[Tensor, "points axes"]
Gram = Float[Tensor, "points runs"]
# From a slope in the correlations to that in the points.
Pullback = Callable[[Gram], Axes]
_IN_CACHE = 1 << 15
# A warp turns straight at this feature, which is one range of the runs beyond them.
WARP_REACH = 1.5


def matern(squared: Tensor, smoothness: float, sloped: bool) -> tuple[Tensor, Tensor]:
    """The correlation, for a smoothness of 1.5, 2.5 or infinity. It overwrites `squared`.

    If `sloped`, the second result is minus its derivative in the distance, over the distance.
    """
    # Results too small for a normal number would take many times as long.
    if smoothness == torch.inf:
        value = squared.clamp_(max=120).mul_(-0.5).exp_()
        return value, value
    r = squared.mul_(2 * smoothness).sqrt_().clamp_(max=60)
    decay = r.neg().exp_()
    linear = torch.addcmul(decay, decay, r)
    if smoothness == 1.5:
        return linear, decay.mul_(3) if sloped else decay
    value = torch.addcmul(linear, decay, r.square_(), value=1 / 3)
    return value, linear.mul_(5 / 3) if sloped else linear


def squared_distances(a: Features, b: Features) -> Gram:
    lengths = (a * a).sum(1, keepdim=True) + (b * b).sum(1)
    return lengths.addmm_(a, b.T, alpha=-2).relu_()


@dataclass(frozen=True, eq=False)
class Kernel(Stored, ABC):
    """A correlation, after a linear map that scales the axes and may add others.

    It is differentiable in its first argument alone, by hand: autograd takes twice as long.
    """

    smoothness: float
    metric: Float[Tensor, "features axes"]

    def __call__(self, u: Features, b: Axes) -> Gram:
        a = u @ self.metric
        return _ByHand.apply(a, b, self) if a.requires_grad else self.evaluate(a, b, False)[0]

    @abstractmethod
    def evaluate(self, a: Axes, b: Axes, sloped: bool) -> tuple[Gram, Pullback]: ...


class _ByHand(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, a: Axes, b: Axes, kernel: Kernel) -> Gram:
        gram, ctx.pullback = kernel.evaluate(a, b, True)
        # A view, so that the result and the pullback do not keep each other alive.
        return gram.detach()

    @staticmethod
    def backward(ctx: Any, *slopes: Gram) -> tuple[Axes, None, None]:
        return ctx.pullback(*slopes), None, None


@dataclass(frozen=True, eq=False)
class Radial(Kernel):
    """A function of the distance."""

    def evaluate(self, a: Axes, b: Axes, sloped: bool) -> tuple[Gram, Pullback]:
        gram, fall = matern(squared_distances(a, b), self.smoothness, sloped)

        def pullback(slope: Gram) -> Axes:
            pull = slope * fall
            return pull @ b - pull.sum(1, keepdim=True) * a

        return gram, pullback


@dataclass(frozen=True, eq=False)
class Product(Kernel):
    """One factor for each axis, of which only a share varies.

    So an input can matter little and yet wiggle, and small shares give a sum of 1-D functions.
    """

    shares: Float[Tensor, " axes"]

    def evaluate(self, a: Axes, b: Axes, sloped: bool) -> tuple[Gram, Pullback]:
        rows, runs = max(1, _IN_CACHE // b.numel()), b.T.contiguous()[:, None]
        shares, rest = self.shares[:, None, None], 1 - self.shares[:, None, None]
        grams, changes = [], []
        for part in a.T.contiguous().split(rows, dim=1):
            # [axes, points, runs]
            apart = runs - part[..., None]
            squared = apart * apart if sloped else apart.mul_(apart)
            value, fall = matern(squared, self.smoothness, sloped)
            factors = torch.addcmul(rest, value, shares, out=None if sloped else value)
            grams.append(factors.prod(0))
            if sloped:
                changes.append(apart.mul_(fall).div_(factors))
        gram = torch.cat(grams) if len(grams) > 1 else grams[0]

        def pullback(slope: Gram) -> Axes:
            pairs = zip(changes, (slope * gram).split(rows), strict=True)
            return torch.cat([(it * pull).sum(2).T for it, pull in pairs]) * self.shares

        return gram, pullback


class Runs(NamedTuple):
    """Some runs as each term of a covariance takes them, which a process works out once."""

    axes: Axes
    gained: Float[Tensor, "features runs"] | None
    trended: Float[Tensor, "features runs"]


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
        return self.with_runs(a, self.runs(b))

    def runs(self, u: Features) -> Runs:
        warped = self.warped(u)
        gained = (warped * self.gains).T if len(self.gains) else None
        return Runs(warped @ self.kernel.metric, gained, (self.trend * u).T)

    def with_runs(self, u: Features, runs: Runs) -> Gram:
        warped = self.warped(u)
        gram = self.kernel(warped, runs.axes)
        if runs.gained is not None:
            gram = gram.addcmul(gram, warped @ runs.gained)
        return torch.addmm(gram, u, runs.trended)

    def variance(self, u: Features) -> Float[Tensor, " points"]:
        variance = 1 + self.nugget + self.trend * u.square().sum(1)
        return variance + self.warped(u).square() @ self.gains if len(self.gains) else variance

    def warped(self, u: Features) -> Features:
        """An exponential, which goes on as a straight line far beyond the runs."""
        if not len(self.warp):
            return u
        return _Warp.apply(u, self._rate) if u.requires_grad else _warp(u, self._rate)[0]

    @cached_property
    @torch.inference_mode(False)
    def _rate(self) -> Float[Tensor, " features"]:
        return self.warp.where(self.warp.abs() >= 1e-6, 1e-6)


def _warp(u: Features, rate: Tensor) -> tuple[Features, Features]:
    """The warped features, and their slopes."""
    inside = u.clamp(-WARP_REACH, WARP_REACH)
    growth = (rate * inside).expm1_()
    slope = growth + 1
    return growth.div_(rate).addcmul_(u - inside, slope), slope


class _Warp(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, u: Features, rate: Tensor) -> Features:
        warped, ctx.slope = _warp(u, rate)
        return warped

    @staticmethod
    def backward(ctx: Any, *slopes: Features) -> tuple[Features, None]:
        return slopes[0] * ctx.slope, None
