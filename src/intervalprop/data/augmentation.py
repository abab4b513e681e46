"""Interval training data made from single runs."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from intervalprop.errors import InputError
from intervalprop.questions.schema import Schema
from intervalprop.runs.samples import Samples

Group = tuple[int, ...]

# One box to train on, and one to validate on.
_FEWEST_GROUPS = 2


class Augmentation(ABC):
    """Turns training points into labelled boxes."""

    setting: ClassVar[str] = "augmented"

    @abstractmethod
    def __call__(self, points: Samples, schema: Schema, rng: Generator) -> Samples:
        """The boxes, in any order."""


@dataclass(frozen=True)
class GridAugmentation(Augmentation):
    """One box around the points in each cell of several grids. For a few inputs only.

    Args:
        resolutions: The size of a cell, as a share of each input's range, for each grid.
        shifts: The number of evenly shifted copies of each grid.
        most_boxes: The most boxes kept for one resolution.
    """

    resolutions: Sequence[float] = (0.05, 0.0875, 0.125, 0.1625, 0.2, 0.2375, 0.275, 0.3125, 0.35)
    shifts: int = 3
    most_boxes: int = 25

    def __post_init__(self) -> None:
        if min(*self.resolutions, self.shifts, self.most_boxes) <= 0:
            raise InputError("resolutions, shifts and most_boxes must be positive.")

    def __call__(self, points: Samples, schema: Schema, rng: Generator) -> Samples:
        x, groups, grouped = _unit_cube(points), set[Group](), set[int]()
        for resolution in self.resolutions:
            found = set[Group]()
            for shift in np.arange(self.shifts) / self.shifts:
                cells = np.floor(x / resolution + shift)
                found |= _groups(np.unique(cells, axis=0, return_inverse=True)[1].ravel())
            grouped.update(*found)
            new = sorted(found - groups)
            groups |= {new[i] for i in rng.permutation(len(new))[: self.most_boxes]}
        if len(groups) < _FEWEST_GROUPS or len(grouped) < len(x) / 2:
            raise InputError(
                f"On these grids only {len(grouped)} of the {len(x)} points share a cell: they are "
                f"too sparse in {x.shape[1]} dimensions. Use k-means (KMeansAugmentation)."
            )
        return _hulls(points, sorted(groups))


@dataclass(frozen=True)
class KMeansAugmentation(Augmentation):
    """One box around the points in each cluster of several k-means clusterings.

    Args:
        clusters: The number of clusters of each clustering.
    """

    clusters: Sequence[int] = (5, 10, 20, 50, 75, 100, 150, 200, 300)

    def __post_init__(self) -> None:
        if min(self.clusters, default=0) < 1:
            raise InputError("clusters must list at least one positive number.")

    def __call__(self, points: Samples, schema: Schema, rng: Generator) -> Samples:
        from sklearn.cluster import KMeans
        from sklearn.exceptions import ConvergenceWarning

        x, groups = _unit_cube(points), list[Group]()
        for k in (k for k in self.clusters if k < len(x)):
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                labels = KMeans(k, n_init=1, random_state=int(rng.integers(2**31))).fit_predict(x)
            groups += sorted(_groups(labels))
        if len(groups) < _FEWEST_GROUPS:
            raise InputError(
                f"k-means found {len(groups)} clusters with two points or more among {len(x)} "
                "points. Ask for fewer clusters than there are points."
            )
        return _hulls(points, groups)


def _unit_cube(points: Samples) -> np.ndarray:
    x = points.x.lower.numpy()
    extent = np.ptp(x, axis=0)
    return (x - x.min(axis=0)) / np.where(extent > 0, extent, 1)


def _groups(labels: np.ndarray) -> set[Group]:
    """The rows that share each label, for labels of more than one row."""
    values, counts = np.unique(labels, return_counts=True)
    return {tuple(np.flatnonzero(labels == value).tolist()) for value in values[counts > 1]}


def _hulls(points: Samples, groups: Iterable[Group]) -> Samples:
    members = [list(group) for group in groups]
    ends = (
        np.stack([end(values[rows], axis=0) for rows in members])
        for values in points.arrays()
        for end in (np.min, np.max)
    )
    return Samples.from_arrays(*ends)
