"""What a simulator must provide for data to be generated from it."""

import inspect
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True, kw_only=True)
class Problem(ABC):
    """A simulator, and a way to sample its inputs.

    Args:
        splits: How many training, validation and test samples to generate.
        seed: Seeds the generated data. The run's seed only picks the training subset.
    """

    splits: tuple[int, int, int] = (1000, 100, 200)
    seed: int = 0

    @property
    def name(self) -> str:
        return type(self).__name__.lower()

    @abstractmethod
    def variables(self) -> tuple[dict[str, tuple[int, ...]], list[str]]:
        """The shape of each input by name, and the name of each output channel."""

    def coordinates(self) -> Array | None:
        """`[points, dim]` for a field; None for scalar outputs."""
        return None

    @abstractmethod
    def sample_points(self, rng: Generator, count: int) -> Array:
        """`[count, inputs]`."""

    @abstractmethod
    def solve(self, x: Array) -> Array:
        """Map `[runs, inputs]` to `[runs, points * channels]`, channels varying fastest."""

    def observe(self, rng: Generator, x: Array) -> Array:
        """The outputs as a user would record them. Override this to add noise."""
        return self.solve(x)

    def source(self) -> str:
        """The code behind the data, so that editing it invalidates the cache."""
        return "".join(map(source_file, type(self).__mro__))


@dataclass(frozen=True, kw_only=True)
class Benchmark(Problem):
    """A problem whose true output bounds are known."""

    @abstractmethod
    def sample_boxes(self, rng: Generator, count: int) -> tuple[Array, Array]:
        """Lower and upper corners, each `[count, inputs]`."""

    @abstractmethod
    def bounds(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The least and greatest value of each output over each box."""

    def observe_bounds(self, rng: Generator, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The bounds as a user would record them. Override this to add noise."""
        return self.bounds(lower, upper)


def source_file(thing: object) -> str:
    try:
        return inspect.getsource(inspect.getmodule(thing))  # type: ignore[arg-type]
    except (OSError, TypeError):
        return ""


def boxes_within(rng: Generator, low: Array, high: Array, width: Array) -> tuple[Array, Array]:
    """Boxes of the given widths, placed uniformly inside `[low, high]`."""
    lower = rng.uniform(low, high - width)
    return lower, lower + width
