"""VTK's legacy format, as text or binary, in the layouts before and since version 5."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from intervalprop.files.meshes import grids
from intervalprop.files.meshes.cells import POLYHEDRON, Cells, in_space, records
from intervalprop.files.meshes.content import Cursor, MeshFile, Quantity

_TYPES = {
    **{"char": "i1", "signed_char": "i1", "short": "i2", "int": "i4", "long": "i8"},
    **{"unsigned_char": "u1", "unsigned_short": "u2", "unsigned_int": "u4", "unsigned_long": "u8"},
    **{"float": "f4", "double": "f8", "vtkidtype": "i4", "bit": "u1"},
}
_WIDTHS = {
    **{"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6},
    **{"GLOBAL_IDS": 1, "PEDIGREE_IDS": 1, "EDGE_FLAGS": 1},
}
_LISTS = {
    **{"VERTICES": "Verts", "LINES": "Lines", "POLYGONS": "Polys", "TRIANGLE_STRIPS": "Strips"},
    "CELLS": "Cells",
}


def read(path: Path) -> MeshFile:
    cursor = Cursor(path)
    if not cursor.filled_line().lower().startswith("# vtk"):
        raise ValueError("it does not begin with '# vtk'")
    cursor.line()
    cursor.binary = ">" if cursor.filled_line().upper().startswith("BINARY") else None
    return _LegacyFile(cursor).content()


class _LegacyFile:
    def __init__(self, cursor: Cursor) -> None:
        self._cursor = cursor
        self._geometry: dict[str, np.ndarray] = {}
        self._lists: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        self._quantities: list[Quantity] = []
        self._section, self._rows = "", 0

    def content(self) -> MeshFile:
        while words := self._words():
            key = words[0].upper()
            if key in ("POINT_DATA", "CELL_DATA"):
                self._section, self._rows = key, int(words[1])
            elif key == "FIELD":
                self._field(int(words[2]))
            elif self._section:
                self._attribute(key, words[1:])
            elif key != "DATASET":
                self._shape(key, words[1:])
        return MeshFile(self._cells(), self._quantities)

    def _words(self) -> list[str]:
        self._metadata(0)
        return self._cursor.filled_line().split()

    def _metadata(self, width: int) -> list[str]:
        """Pass over the block after an array, and give the names of its `width` components.

        The block ends in a blank line, but so does a component without a name.
        """
        cursor, names = self._cursor, []
        before = cursor.at
        if cursor.filled_line().strip().upper() != "METADATA":
            cursor.at = before
            return []
        while line := cursor.line():
            if line.strip().upper() == "COMPONENT_NAMES":
                names = [unquote(cursor.line().strip()) for _ in range(min(width, 1000))]
        return names

    def _array(self, rows: int, width: int, kind: str) -> Callable[[], np.ndarray]:
        kind = kind.lower()
        if kind not in _TYPES and not kind.startswith("vtktype"):
            raise ValueError(f"an array holds {kind} and not numbers")
        dtype, count = np.dtype(_TYPES.get(kind) or kind[7:]), rows * width
        if kind == "bit" and self._cursor.binary:
            bits = self._cursor.numbers(-(-count // 8), dtype)
            return lambda: np.unpackbits(bits, count=count).reshape(rows, width)
        load = partial(self._cursor.converted, self._cursor.skip(count, dtype), count, dtype)
        return lambda: load().reshape(rows, width)

    def _add(self, name: str, rows: int, width: int, kind: str) -> None:
        if kind.lower() == "string":
            self._skip_strings(rows * width)
            return
        load = self._array(rows, width, kind)
        components, centred = self._metadata(width), self._section == "CELL_DATA"
        if self._section:
            self._quantities.append(Quantity(unquote(name), centred, load, components))

    def _skip_strings(self, count: int) -> None:
        """In binary, the first two bits of each say how many bytes give its length."""
        cursor = self._cursor
        for _ in range(min(count, len(cursor.data))):
            if cursor.binary:
                size = 8 >> (cursor.data[cursor.at] >> 6)
                length = int.from_bytes(cursor.data[cursor.at : cursor.at + size])
                cursor.at += size + length % (1 << 8 * size - 2)
            else:
                cursor.line()

    def _field(self, count: int) -> None:
        for _ in range(count):
            if (words := self._words()) != ["NULL_ARRAY"]:
                self._add(words[0], int(words[2]), int(words[1]), words[3])

    def _attribute(self, key: str, words: list[str]) -> None:
        cursor, colour = self._cursor, "unsigned_char" if self._cursor.binary else "float"
        if key == "SCALARS":
            before = cursor.at
            if not cursor.filled_line().strip().upper().startswith("LOOKUP_TABLE"):
                cursor.at = before
            self._add(words[0], self._rows, int(words[2]) if words[2:] else 1, words[1])
        elif key == "TEXTURE_COORDINATES":
            self._add(words[0], self._rows, int(words[1]), words[2])
        elif key == "COLOR_SCALARS":
            self._array(self._rows, int(words[1]), colour)
        elif key == "LOOKUP_TABLE":
            self._array(int(words[1]), 4, colour)
        elif key in _WIDTHS:
            self._add(words[0], self._rows, _WIDTHS[key], words[1])
        else:
            raise ValueError(f"'{key[:30]}' stands where an array should begin")

    def _shape(self, key: str, words: list[str]) -> None:
        if key in ("DIMENSIONS", "ORIGIN", "SPACING", "ASPECT_RATIO"):
            self._geometry[key.replace("ASPECT_RATIO", "SPACING")] = np.array(words, float)
        elif key == "POINTS":
            self._geometry[key] = in_space(self._array(int(words[0]), 3, words[1])())
            self._metadata(3)
        elif key == "CELL_TYPES" or key.endswith("_COORDINATES"):
            self._geometry[key] = self._array(int(words[0]), 1, [*words, "int"][1])().ravel()
        elif key in _LISTS:
            self._lists[_LISTS[key]] = self._list(int(words[0]), int(words[1]))
        else:
            raise ValueError(f"'{key[:30]}' stands where a part of the mesh should begin")

    def _list(self, count: int, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Offsets and connectivity. Before version 5, each cell is its size and then its nodes."""
        before, words = self._cursor.at, self._words()
        if words[:1] == ["OFFSETS"]:
            offsets = self._array(count, 1, words[1])().ravel()
            return offsets, self._array(size, 1, self._words()[1])().ravel()
        self._cursor.at = before
        stream = self._cursor.numbers(size, "i4")
        starts = records(stream, count, lambda at: 1 + int(stream[at]))
        return starts - np.arange(count + 1), np.delete(stream, starts[:-1])

    def _cells(self) -> Cells:
        path, geometry = self._cursor.path, self._geometry
        if "X_COORDINATES" in geometry:
            return grids.rectilinear(path, [geometry[f"{axis}_COORDINATES"] for axis in "XYZ"])
        if "DIMENSIONS" in geometry:
            shape = grids.checked_shape(path, geometry["DIMENSIONS"])
            if "POINTS" in geometry:
                return grids.structured(geometry["POINTS"], shape)
            origin = geometry.get("ORIGIN", np.zeros(3))
            return grids.uniform(path, shape, origin, geometry.get("SPACING", np.ones(3)))
        if "POINTS" not in geometry:
            raise ValueError("it has no nodes")
        if "Cells" not in self._lists:
            return grids.polygonal(geometry["POINTS"], self._lists)
        types = geometry["CELL_TYPES"].astype(np.uint8)
        cells = Cells(geometry["POINTS"], types, *self._lists["Cells"])
        return _with_faces(cells) if POLYHEDRON in types else cells


def _with_faces(cells: Cells) -> Cells:
    """This format lists a polyhedron's faces in the place of its nodes."""
    lists = np.split(cells.connectivity, cells.offsets[1:-1])
    polyhedra = np.flatnonzero(cells.types == POLYHEDRON)
    faces = np.concatenate([lists[cell] for cell in polyhedra])
    own = Cells(cells.nodes, cells.types, cells.offsets, cells.connectivity, faces).polyhedra()
    for cell, its_faces in zip(polyhedra, own, strict=True):
        lists[cell] = np.unique(np.concatenate(its_faces))
    offsets = np.cumsum([0, *map(len, lists)])
    return Cells(cells.nodes, cells.types, offsets, np.concatenate(lists), faces)
