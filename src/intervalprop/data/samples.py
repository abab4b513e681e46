"""The splits of the data, and their batches."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import torch

from intervalprop.interval import Interval
from intervalprop.questions.schema import Schema
from intervalprop.runs.samples import Batch, Samples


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
