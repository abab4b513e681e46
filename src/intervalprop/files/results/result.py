"""What one result file holds."""

import dataclasses
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from intervalprop.errors import InputError
from intervalprop.files.meshes import grids
from intervalprop.files.meshes.cells import Cells


class UnsuitableError(InputError):
    """The outputs cannot be read as asked for, from this run or any other."""


class AbsentError(InputError):
    """A file, or one of its steps, has no quantity of some name."""


@dataclass(frozen=True, eq=False)
class Mesh:
    """The points at which a field has its values. Scalars have one, of no dimension.

    Attributes:
        points: `[points, dim]`, with `names` and `units` by name. Without positions, the numbers.
        numbers: `[points, labels]`: the node number, say, or element and integration point.
        history: Whether the one coordinate is a time, so that a shorter run is unfinished.
        grid: The shape of an array whose indices are the points, if it has several axes.
    """

    points: np.ndarray
    names: list[str] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)
    numbers: np.ndarray | None = None
    cells: Cells | None = None
    history: bool = False
    grid: tuple[int, ...] = ()

    def __len__(self) -> int:
        return len(self.points)

    def at(self, index: np.ndarray) -> "Mesh":
        """These of the points. With cells, they must keep their order."""
        cells, numbers = self.cells, None if self.numbers is None else self.numbers[index]
        if cells:
            every = np.arange(len(self) + len(cells.blank))
            blank = np.setdiff1d(every, np.delete(every, cells.blank)[index])
            cells = dataclasses.replace(cells, blank=blank)
        return dataclasses.replace(
            self, points=self.points[index], numbers=numbers, cells=cells, grid=()
        )

    def with_cells(self) -> Cells:
        """Its own cells, or some made for its points, of up to three dimensions."""
        if self.cells and len(self.cells.types):
            return self.cells
        if self.cells:
            return dataclasses.replace(grids.around(self.cells.nodes), blank=self.cells.blank)
        return grids.around(self.points)

    def along(self, names: list[str]) -> "Mesh":
        """With these coordinates only."""
        points = self.points[:, [self.names.index(name) for name in names]]
        units = {name: unit for name, unit in self.units.items() if name in names}
        return dataclasses.replace(self, points=points, names=names, units=units)

    def without_flat_axes(self) -> "Mesh":
        extent = np.ptp(self.points, axis=0)
        if not self.names or not extent.any():
            return self
        varying = extent > 1e-9 * extent.max() if self.cells else extent > 0
        names = [name for name, varies in zip(self.names, varying, strict=True) if varies]
        return self if names == self.names else self.along(names)


SCALARS = Mesh(np.zeros((1, 0)))


@dataclass(frozen=True)
class Extent:
    """How far a run's file goes. Beside those of other runs, it tells whether the run finished.

    Attributes:
        time: That of the last step, or the end of a history.
        rows: Those of a table that cannot show otherwise that it is whole.
        blanks: How many points have no value.
        pattern: Differs unless those are the same points.
    """

    time: float | None = None
    rows: float | None = None
    blanks: int = 0
    pattern: int = 0


@dataclass(frozen=True, eq=False)
class Behind:
    """The field of which a number is the greatest value, or the least if `sign` is -1.

    `values` is `[points]` for one run, and `[runs, points]` for several; for the greatest
    magnitude, their negatives follow. A curve has its `axis`.
    """

    sign: int
    values: np.ndarray
    mesh: Mesh
    axis: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Result:
    """`values` is `[points, channels]`. `outputs` gives the number of components of each.

    Attributes:
        notes: What had to be guessed, and the option that overrules it.
        unread: `[2, channels]`: how far another plausible reading goes below and above this one.
        behind: By channel, for those that are the peak of a field.
    """

    mesh: Mesh
    values: np.ndarray
    outputs: dict[str, int]
    units: dict[str, str] = field(default_factory=dict)
    extent: Extent = Extent()
    notes: tuple[str, ...] = ()
    unread: np.ndarray | None = None
    behind: dict[int, Behind] = field(default_factory=dict)

    @property
    def span(self) -> np.ndarray:
        """`[2, channels]`: the least value, negated, and the greatest."""
        return np.fmax.reduce(np.stack([-self.values, self.values]), axis=1)

    @property
    def beyond(self) -> np.ndarray:
        return np.zeros((2, self.values.shape[1])) if self.unread is None else self.unread

    def noting(self, note: str) -> "Result":
        return dataclasses.replace(self, notes=(*self.notes, note))


def distinct(notes: Iterable[str]) -> list[str]:
    """Of notes that differ only in their numbers, as those of two runs do, the first."""
    found: dict[str, str] = {}
    for note in notes:
        found.setdefault(re.sub(r"(?<![\w(])-?\d[\d.,e+-]*", "", note), note)
    return list(found.values())
