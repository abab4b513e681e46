"""What the writers of fields on a mesh share."""

from abc import abstractmethod

import numpy as np

from intervalprop.errors import InputError
from intervalprop.files.meshes.cells import Cells
from intervalprop.files.results import Mesh
from intervalprop.files.writers.writer import Writer

Named = dict[str, np.ndarray]


class MeshWriter(Writer):
    """A row is a box. Its fields go on the mesh, other numbers beside it, and text nowhere."""

    _cells: Cells
    _grid: tuple[int, ...] = ()

    def locate(self, mesh: Mesh) -> None:
        if 1 <= mesh.points.shape[1] <= 3:
            self._cells, self._grid = mesh.with_cells(), mesh.grid or (len(mesh),)
        self._check_located()

    def _check_located(self) -> None:
        if not self._grid:
            raise InputError(
                f"{self.path}: this format holds fields in 1 to 3 dimensions, which these outputs "
                "are not. Write .csv, .xlsx, .npz or .h5 instead."
            )

    def _start(self) -> None:
        self._check_located()

    def _write(self, arrays: Named, rows: int) -> None:
        for row in range(rows):
            fields, others = {}, {}
            for name, values in arrays.items():
                if values.dtype.kind not in "biuf":
                    continue
                if (field := self._by_point(values[row])) is None:
                    others[name] = values[row].reshape(1, -1).astype(np.float64)
                else:
                    fields[name] = self._cells.filled(field.astype(np.float64))
            self._write_box(self.rows + row + 1, with_widths(fields), others)

    @abstractmethod
    def _write_box(self, box: int, fields: Named, others: Named) -> None:
        """Fields are `[nodes or cells, components]`, and others `[1, components]`."""

    def _by_point(self, values: np.ndarray) -> np.ndarray | None:
        """The axis of channels may come before, among or after those of the points."""
        size = len(self._grid)
        for axis in [None, *range(min(size, values.ndim))]:
            moved = values if axis is None else np.moveaxis(values, axis, -1)
            if moved.shape[:size] == self._grid:
                return moved.reshape(np.prod(self._grid), -1)
        return None


def with_widths(fields: Named) -> Named:
    """`Y_width` after each pair of `Y_lower` and `Y_upper`."""
    result = {}
    for name, values in fields.items():
        result[name], stem = values, name.removesuffix("_upper")
        if stem != name and f"{stem}_lower" in fields:
            result[f"{stem}_width"] = values - fields[f"{stem}_lower"]
    return result
