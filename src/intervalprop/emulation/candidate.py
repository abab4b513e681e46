"""What a kind of model is given, and what it hands back to be compared."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop.emulation.encoding import Encoding
from intervalprop.emulation.folds import Folds
from intervalprop.emulation.reduction import Logarithm, Reduction
from intervalprop.emulation.regressor import Features, Moments, Regressor


@dataclass(frozen=True, eq=False)
class Task:
    """One way to pose the fit of an output: with or without logarithms on each side."""

    encoding: Encoding
    u: Features
    reduction: Reduction
    folds: Folds

    @property
    def y(self) -> Float[Tensor, "runs targets"]:
        return self.reduction.coefficients

    @property
    def spread(self) -> float:
        """The error of predicting the mean of the runs."""
        return float(self.reduction.error(self.y.square().mean(0)))

    @property
    def logs(self) -> tuple[bool, bool]:
        return bool(len(self.encoding.logged)), isinstance(self.reduction.link, Logarithm)


@dataclass(frozen=True, eq=False)
class Trial:
    """A regressor fitted to all runs, and its `checks`: NaN for those that were not made.

    Its true error may be `doubt` times what the checks show. A fit of more runs may begin at
    `start`.
    """

    kind: str
    task: Task
    regressor: Regressor
    checks: Moments
    start: object = None
    doubt: float = 1.0

    @cached_property
    def squared(self) -> Float[Tensor, "checks targets"]:
        return (self.checks.mean - self.task.y[self.task.folds.rows]).square()

    def error(self, among: Tensor | None = None) -> float:
        """In the output's units. On a grid, the errors at and between levels count alike."""
        made, levels = ~self.squared[:, 0].isnan(), self.task.folds.of_levels
        made = made if among is None else made & among
        sets = [checks for checks in (made & levels, made & ~levels) if checks.any()]
        errors = [self.task.reduction.error(self.squared[checks].mean(0)) for checks in sets]
        return float(torch.stack(errors).log().mean().exp())

    @property
    def relative(self) -> float:
        return self.error() / (self.task.spread or 1)

    @property
    def exact(self) -> bool:
        """Whether only rounding is left, so that nothing can do better."""
        return self.relative < 1e-5

    def ratio(self, other: "Trial") -> float:
        """This error over the other's, on the checks that both made."""
        both = ~(self.squared[:, 0] + other.squared[:, 0]).isnan()
        return self.error(both) / (other.error(both) + 1e-300)


@dataclass(frozen=True, eq=False)
class Problem:
    """One output to fit.

    Attributes:
        tasks: The ways to pose it, given the least spread of an input field that should count.
        seed: For anything drawn at random.
        start: That of its trial with fewer runs, if there was one.
    """

    tasks: Callable[[float], list[Task]]
    seed: int
    start: object


class Candidate(ABC):
    """A kind of model that cross-validation may choose."""

    @abstractmethod
    def attempt(self, problem: Problem, rival: Trial | None) -> Trial | None:
        """None if it cannot beat the best model so far."""
