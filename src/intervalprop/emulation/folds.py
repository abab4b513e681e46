"""Grouped cross-validation: repeats and a grid's levels would flatter it, so each is one fold."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from intervalprop.emulation.regressor import Features, Moments
from intervalprop.emulation.tuning import FOLDS

Rows = Int[Tensor, " rows"]

# Up to this many runs, each is left out in turn, in closed form. Of more, this many are held out.
EVERY_RUN = 2000


@dataclass(frozen=True, eq=False)
class Folds:
    """A check is one prediction of one run by a model that has not seen it.

    Attributes:
        rows: The run of each check.
        groups: The checks whose runs are left out together. All others are left out alone.
        splits: For models that must be fitted anew: the runs to leave out, and the checks made.
        of_levels: The checks that left out a whole level of a grid.
        distinct: The number of runs, counting those that all but coincide as one.
    """

    rows: Rows
    groups: list[Rows]
    splits: list[tuple[Rows, Rows]]
    of_levels: Bool[Tensor, " checks"]
    distinct: int

    @property
    def scored(self) -> Bool[Tensor, " checks"]:
        """The checks that tell the error between the runs: on a grid, the grouped folds alone."""
        return self.of_levels if self.of_levels.any() else ~self.of_levels

    @property
    def levels(self) -> list[Rows]:
        """The checks of each level that was left out."""
        return [checks for checks in self.groups if self.of_levels[checks[0]]]

    def of_smoother(
        self, precision: Float[Tensor, "runs runs"], y: Float[Tensor, "runs targets"]
    ) -> Moments:
        """For a model that misses left-out runs G by `precision[G, G]^-1 (precision y)[G]`."""
        weights = precision @ y
        variance = 1 / precision.diagonal().clamp(min=1e-300)[self.rows, None]
        residuals = weights[self.rows] * variance
        for checks in self.groups:
            rows = self.rows[checks]
            covariance = torch.linalg.pinv(precision[rows][:, rows], hermitian=True, rtol=1e-15)
            residuals[checks] = covariance @ weights[rows]
            variance[checks] = covariance.diagonal().abs()[:, None]
        return Moments(y[self.rows] - residuals, variance.expand_as(residuals))

    def refitted(self, runs: int, predict: Callable[[Rows, Rows], Moments]) -> Iterator[Moments]:
        """After each split, all checks so far, with NaN for the rest.

        `predict` takes the runs to fit and those to predict.
        """
        found = None
        for left_out, checks in self.splits:
            kept = torch.ones(runs, dtype=torch.bool).index_fill(0, left_out, False)
            part = predict(kept.nonzero()[:, 0], self.rows[checks])
            if found is None:
                found = Moments(
                    *(it.new_full((len(self.rows), it.shape[1]), torch.nan) for it in part)
                )
            found.mean[checks], found.variance[checks] = part
            yield found


def folds(u: Features, continuous: Float[Tensor, "runs inputs"], seed: int) -> Folds:
    """Levels are looked for in the `continuous` inputs, since only those have a between."""
    rng, labels = np.random.default_rng(seed), clusters(u)
    distinct = int(labels.max()) + 1
    ranks = torch.from_numpy(rng.permutation(distinct))[labels]
    levels = _levels(continuous)
    if len(u) <= EVERY_RUN:
        shared = (labels.bincount() > 1).nonzero()[:, 0]
        groups = [(labels == label).nonzero()[:, 0] for label in shared]
        rows = torch.arange(len(u))
        parts = (rows[ranks % FOLDS.splits == index] for index in range(FOLDS.splits))
        splits = [(part, part) for part in parts if len(part)]
    else:
        held = (ranks < max(1, distinct * min(FOLDS.held_out, EVERY_RUN / len(u)))).nonzero()[:, 0]
        rows, groups, levels = _some(held, rng), [], levels[: FOLDS.splits]
        splits = [(held, torch.arange(len(rows)))]
    alone = len(rows)
    for index, level in enumerate(levels):
        checked = _some(level, rng)
        groups.append(len(rows) + torch.arange(len(checked)))
        rows = torch.cat([rows, checked])
        if index < FOLDS.splits:
            splits.insert(1 + index, (level, groups[-1]))
    return Folds(rows, groups, splits, torch.arange(len(rows)) >= alone, distinct)


def _some(rows: Rows, rng: np.random.Generator) -> Rows:
    return rows[np.sort(rng.permutation(len(rows))[:EVERY_RUN])]


def clusters(u: Features) -> Rows:
    """One label for runs that are far closer than runs spread evenly would be."""
    runs, features = u.shape
    if not features:
        return torch.arange(runs)
    near = min(FOLDS.repeat_distance, FOLDS.repeat_spacing * runs ** (-1 / features))
    if runs > EVERY_RUN:
        return labels_of((u / near).round() + 0.0)
    # Each run joins the first that is near it, so a dense sweep does not chain into one.
    return (torch.cdist(u, u) < near).byte().argmax(1).unique(return_inverse=True)[1]


def thinned(u: Features) -> Rows:
    """Of many repeats of few runs, as many of each as can be left out in closed form."""
    labels, order = clusters(u).sort(stable=True)
    ranks = torch.arange(len(u)) - torch.searchsorted(labels, labels)
    return order[ranks < EVERY_RUN // (int(labels[-1]) + 1)].sort().values


def gridded(column: Float[Tensor, " runs"]) -> bool:
    counts = column.unique(return_counts=True)[1]
    return len(counts) <= len(column) / FOLDS.runs_per_level and bool(counts.median() > 1)


def labels_of(rows: Float[Tensor, "rows columns"]) -> Rows:
    """The same number for equal rows."""
    array = np.ascontiguousarray(rows.numpy())
    keys = array.view(f"V{array.itemsize * array.shape[1]}")[:, 0]
    return torch.from_numpy(np.unique(keys, return_inverse=True)[1])


def first_of_each(labels: Rows) -> Rows:
    """By label, the first row that has it."""
    rows, count = torch.arange(len(labels)), int(labels.max()) + 1
    return rows.new_zeros(count).scatter_reduce(0, labels, rows, "amin", include_self=False)


def _levels(x: Float[Tensor, "runs inputs"]) -> list[Rows]:
    """The runs at each inner level of each gridded input: first each input's middle one."""
    found = []
    for column in x.T:
        values, counts = column.unique(return_counts=True)
        if len(values) >= 3 and gridded(column):
            inner = torch.arange(1, len(values) - 1)
            inner = inner[counts[inner] <= len(x) / 2]
            inner = inner[(inner - (len(values) - 1) / 2).abs().argsort(stable=True)]
            for rank, index in enumerate(inner[: FOLDS.most_levels]):
                found.append((rank, len(values), (column == values[index]).nonzero()[:, 0]))
    return [rows for *_, rows in sorted(found, key=lambda level: level[:2])]
