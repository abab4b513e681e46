"""What one result file holds."""

import dataclasses
from dataclasses import dataclass, field

import numpy as np

from intervalprop.errors import InputError
from intervalprop.files.meshes import grids
from intervalprop.files.meshes.cells import Cells

LAST_STEP = "The result files hold several steps: the last is used."


class UnsuitableError(InputError):
    """The outputs cannot be read as asked for, from this run or any other."""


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


@dataclass(frozen=True, eq=False)
class Result:
    """`values` is `[points, channels]`. `outputs` gives the number of components of each.

    Attributes:
        time: That of the last step, if the file has steps.
        notes: What the user should know of how the file was read.
        rows: Those of the table in which a peak was found, which cannot show that it is whole.
    """

    mesh: Mesh
    values: np.ndarray
    outputs: dict[str, int]
    units: dict[str, str] = field(default_factory=dict)
    time: float | None = None
    notes: tuple[str, ...] = ()
    rows: int | None = None
