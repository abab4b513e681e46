"""Data in memory, and its batches."""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch

from intervalprop.interval import Interval
from intervalprop.model.schema import Schema


class Batch(NamedTuple):
    """Whole functions in physical units: `[boxes, inputs]` and `[boxes, points * channels]`."""

    x: Interval
    y: Interval


@dataclass(frozen=True)
class Samples:
    """Inputs and outputs. If `exact`, they are single runs, whose two ends coincide."""

    x: Interval
    y: Interval
    exact: bool

    @classmethod
    def from_arrays(cls, *arrays: np.ndarray) -> "Samples":
        """From `x, y`, or from `x_lower, x_upper, y_lower, y_upper`."""
        ends = [torch.as_tensor(array, dtype=torch.float64) for array in arrays]
        if len(ends) == 2:
            return cls(Interval.point(ends[0]), Interval.point(ends[1]), exact=True)
        return cls(Interval(*ends[:2]), Interval(*ends[2:]), exact=False)

    def arrays(self) -> list[np.ndarray]:
        """Undo `from_arrays`."""
        ends = self.x.lower, self.x.upper, self.y.lower, self.y.upper
        return [end.numpy() for end in ends[:: 2 if self.exact else 1]]

    def digest(self) -> str:
        digest = hashlib.sha256()
        for array in self.arrays():
            digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()

    def batch(self, rows: Any) -> Batch:
        if self.exact:
            return Batch(Interval.point(self.x.lower[rows]), Interval.point(self.y.lower[rows]))
        return Batch(self.x[rows], self.y[rows])

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: Any) -> "Samples":
        return Samples(*self.batch(rows), self.exact)


@dataclass(frozen=True)
class Splits:
    """`true_val` stands in for `val` when a finished model is scored, never while it trains.

    If the training boxes come from an augmentation, `runs` are the points that entered it.
    """

    schema: Schema
    train: Samples
    val: Samples
    true_val: Samples
    test: Samples
    runs: Interval | None = None


@dataclass(frozen=True)
class ShuffledBatches:
    """An epoch of `steps` batches, cut from successive shuffles of the samples.

    The order depends on the seed and the epoch alone, so a resumed run repeats it. Each of
    `processes` takes its share of the same batches.
    """

    samples: Samples
    size: int
    steps: int
    seed: int
    epoch: Callable[[], int]
    rank: int = 0
    processes: int = 1

    def __len__(self) -> int:
        return self.steps

    def __iter__(self) -> Iterator[Batch]:
        rng, count = np.random.default_rng([self.seed, self.epoch()]), len(self.samples)
        size = max(min(self.size, count), self.processes)
        shuffles = [rng.permutation(count) for _ in range(-(-size * self.steps // count))]
        order = torch.from_numpy(np.concatenate(shuffles)[: size * self.steps])
        for rows in order.view(self.steps, size):
            yield self.samples.batch(rows[self.rank :: self.processes])


@dataclass(frozen=True)
class OrderedBatches:
    """Every sample once. Each process scores them all, so no padding can bias a score."""

    samples: Samples

    @property
    def size(self) -> int:
        return max(1, min(500, (1 << 16) // self.samples.y.lower.shape[1]))

    def __len__(self) -> int:
        return -(-len(self.samples) // self.size)

    def __iter__(self) -> Iterator[Batch]:
        for start in range(0, len(self.samples), self.size):
            yield self.samples.batch(slice(start, start + self.size))
