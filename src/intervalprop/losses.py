"""Training losses on intervals. Methods apply them in scaled units, so they are unit-free."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import torch
from torch import Tensor

from intervalprop.interval import Interval

__all__ = ["MSE", "BoundLoss", "Error", "Linex", "Loss", "MidpointLoss"]

_STEEPEST_EXPONENT = 5.0


class Error(ABC):
    """The cost of a shortfall, which is positive where a bound is too narrow."""

    @abstractmethod
    def __call__(self, shortfall: Tensor) -> Tensor:
        """The mean cost."""


@dataclass(frozen=True)
class MSE(Error):
    """The mean squared error."""

    def __call__(self, shortfall: Tensor) -> Tensor:
        return shortfall.square().mean()


@dataclass(frozen=True)
class Linex(Error):
    """`exp(a d) - a d - 1`, continued along its tangent beyond `a d = 5` so it cannot overflow.

    Args:
        a: The larger it is, the more a too-narrow bound costs beside a too-wide one.
    """

    a: float = 3.0

    def __call__(self, shortfall: Tensor) -> Tensor:
        z = self.a * shortfall
        capped = z.clamp(max=_STEEPEST_EXPONENT)
        return (torch.expm1(capped) * (1 + (z - capped)) - capped).mean()


class Loss(ABC):
    """A loss between predicted and true intervals."""

    @abstractmethod
    def __call__(self, predicted: Interval, true: Interval) -> Tensor:
        """A scalar."""


@dataclass(frozen=True)
class BoundLoss(Loss):
    """The error of each bound, plus a penalty where they cross.

    Args:
        error: MSE or Linex.
        crossing_weight: The weight of `max(0, lower - upper)^2`.
    """

    error: Error = MSE()
    crossing_weight: float = 1.0

    def __call__(self, predicted: Interval, true: Interval) -> Tensor:
        fit = self.error(predicted.lower - true.lower) + self.error(true.upper - predicted.upper)
        return fit + self.crossing_weight * (-predicted.width).relu().square().mean()


@dataclass(frozen=True)
class MidpointLoss(Loss):
    """The error of the midpoint, plus a penalty on the width.

    Args:
        error: MSE or Linex.
        width_weight: The weight of `max(0, upper - lower)^2`.
    """

    error: Error = MSE()
    width_weight: float = 0.01

    def __call__(self, predicted: Interval, true: Interval) -> Tensor:
        fit = self.error(true.centre - predicted.centre)
        return fit + self.width_weight * predicted.width.relu().square().mean()
