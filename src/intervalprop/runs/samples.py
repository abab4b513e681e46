"""Inputs and outputs in memory: single runs, or intervals."""

import hashlib
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch

from intervalprop.interval import Interval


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
