"""What can be seen of a mesh: the outer faces of its solids, its shells and its lines."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from intervalprop.files.meshes import cells as vtk
from intervalprop.files.meshes.cells import Cells


def _prism(sides: int) -> list[list[int]]:
    ring = list(range(sides))
    walls = [[i, (i + 1) % sides, sides + (i + 1) % sides, sides + i] for i in ring]
    return [ring, [sides + i for i in ring], *walls]


_FACES = {
    vtk.TETRA: [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]],
    vtk.PYRAMID: [[0, 1, 2, 3], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]],
    **{
        kind: _prism(sides)
        for kind, sides in {vtk.WEDGE: 3, vtk.HEXAHEDRON: 4, 15: 5, 16: 6}.items()
    },
}
Faces = tuple[np.ndarray, np.ndarray]  # `[faces, corners]`, and the cell of each.


@dataclass(frozen=True)
class Surface:
    """Each of the `triangles` is part of one of the `faces`, of one of the `cells`."""

    triangles: np.ndarray
    faces: np.ndarray
    cells: np.ndarray
    segments: np.ndarray
    segment_cells: np.ndarray

    @classmethod
    def of(cls, cells: Cells, shown: np.ndarray) -> "Surface":
        """Of the cells for which `shown` is true."""
        flat: list[Faces] = []
        lines: list[Faces] = [(np.empty((0, 2), int), np.empty(0, int))]
        solid: dict[int, list[Faces]] = defaultdict(list)
        for kind, index, corners in cells.corners():
            corners, index = corners[shown[index]], index[shown[index]]
            if kind in (vtk.LINE, vtk.POLYLINE):
                lines += [(corners[:, i : i + 2], index) for i in range(corners.shape[1] - 1)]
            elif kind == vtk.STRIP:
                flat += [(corners[:, i : i + 3], index) for i in range(corners.shape[1] - 2)]
            elif kind in (vtk.TRIANGLE, vtk.QUAD, vtk.POLYGON):
                flat.append((corners, index))
            for face in _FACES.get(kind, []):
                if max(face) < corners.shape[1]:
                    solid[len(face)].append((corners[:, face], index))
        polyhedra = np.flatnonzero(cells.types == vtk.POLYHEDRON)
        for cell, faces in zip(polyhedra, cells.polyhedra(), strict=False):
            for own in faces if shown[cell] else ():
                solid[len(own)].append((own[None], np.array([cell])))
        flat += map(_outer, solid.values())
        return cls(*_fans(flat), *map(np.concatenate, zip(*lines, strict=True)))


def _outer(parts: list[Faces]) -> Faces:
    """Those that belong to one cell only. A sum of random keys is the same in any order."""
    most = max(int(faces.max(initial=0)) for faces, _ in parts)
    keys = np.random.default_rng(0).integers(2**64, size=most + 1, dtype=np.uint64)
    sums = np.concatenate([keys[faces].sum(axis=1) for faces, _ in parts])
    order = sums.argsort()
    differs = np.r_[True, np.diff(sums[order]) != 0, True]
    single = np.zeros(len(sums), bool)
    single[order] = (differs[:-1] & differs[1:])[: len(sums)]
    faces, cells = map(np.concatenate, zip(*parts, strict=True))
    return faces[single], cells[single]


def _fans(polygons: list[Faces]) -> tuple[np.ndarray, ...]:
    parts, count = [(np.empty((0, 3), int), np.empty(0, int), np.empty(0, int))], 0
    for corners, cells in polygons:
        faces, count = count + np.arange(len(cells)), count + len(cells)
        parts += [(corners[:, [0, i, i + 1]], faces, cells) for i in range(1, corners.shape[1] - 1)]
    return tuple(map(np.concatenate, zip(*parts, strict=True)))
