"""The nodes and cells of a mesh, laid out as VTK does."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

VERTEX, LINE, POLYLINE, TRIANGLE, STRIP, POLYGON, PIXEL, QUAD = 1, 3, 4, 5, 6, 7, 8, 9
TETRA, VOXEL, HEXAHEDRON, WEDGE, PYRAMID, POLYHEDRON = 10, 11, 12, 13, 14, 42

# The number of nodes of each type that has a fixed one.
SIZES = {1: 1, 3: 2, 5: 3, 9: 4, 10: 4, 12: 8, 13: 6, 14: 5, 21: 3, 22: 6, 23: 8, 24: 10, 25: 20}
SIZES |= {26: 15, 27: 13, 28: 9, 29: 27, 32: 18, 33: 24}

# Cells of higher order list their corners first, so each has a linear type within it.
_LINEAR = {
    **dict.fromkeys([21, 35, 68, 75], (LINE, 2)),
    **dict.fromkeys([22, 34, 69, 76], (TRIANGLE, 3)),
    **dict.fromkeys([23, 28, 30, 70, 77], (QUAD, 4)),
    **dict.fromkeys([24, 71, 78], (TETRA, 4)),
    **dict.fromkeys([25, 29, 33, 72, 79], (HEXAHEDRON, 8)),
    **dict.fromkeys([26, 31, 32, 73, 80], (WEDGE, 6)),
    **dict.fromkeys([27, 37, 74, 81], (PYRAMID, 5)),
}
_FARTHEST = 1e100


def _none() -> np.ndarray:
    return np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class Cells:
    """Cell `i` has the VTK type `types[i]` and the nodes `connectivity[offsets[i]:offsets[i + 1]]`.

    Attributes:
        nodes: `[nodes, 3]`.
        faces: For each polyhedron in turn its number of faces, then each one's size and nodes.
        centred: Whether values belong to the cells rather than to the nodes.
        blank: The nodes, or cells, that have no value.
    """

    nodes: np.ndarray
    types: np.ndarray
    offsets: np.ndarray
    connectivity: np.ndarray
    faces: np.ndarray = field(default_factory=_none)
    centred: bool = False
    blank: np.ndarray = field(default_factory=_none)

    @classmethod
    def of(cls, nodes: np.ndarray, blocks: Iterable[tuple[int, np.ndarray]]) -> "Cells":
        """From blocks of one type, each `[cells, nodes of a cell]`."""
        blocks = [(kind, block) for kind, block in blocks if len(block)]
        counts = [len(block) for _, block in blocks]
        sizes = np.repeat([0, *(block.shape[1] for _, block in blocks)], [1, *counts])
        types = np.repeat(np.array([kind for kind, _ in blocks], np.uint8), counts)
        connectivity = np.concatenate([_none(), *(block.ravel() for _, block in blocks)])
        return cls(in_space(nodes), types, sizes.cumsum(), connectivity)

    @classmethod
    def joined(cls, parts: Sequence["Cells"]) -> "Cells":
        if len(parts) == 1:
            return parts[0]
        starts = np.cumsum([0, *(len(part.nodes) for part in parts)])
        shifted = list(zip(parts, starts, strict=False))
        faces = [
            [
                item
                for cell in part.polyhedra()
                for item in face_stream([face + start for face in cell])
            ]
            for part, start in shifted
        ]
        return cls(
            np.concatenate([part.nodes for part in parts]),
            np.concatenate([part.types for part in parts]),
            np.concatenate([[0], *(np.diff(part.offsets) for part in parts)]).cumsum(),
            np.concatenate([part.connectivity + start for part, start in shifted]),
            np.concatenate(faces).astype(np.int64),
        )

    def check(self) -> None:
        """Raise ValueError unless the parts fit together."""
        if not len(self.nodes) or not -_FARTHEST < self.nodes.min() <= self.nodes.max() < _FARTHEST:
            raise ValueError("it has no nodes, or some lie at no finite position")
        if (
            len(self.offsets) != len(self.types) + 1
            or self.offsets[0]
            or self.offsets[-1] != len(self.connectivity)
            or (self.offsets[1:] <= self.offsets[:-1]).any()
        ):
            raise ValueError("its list of cells is incomplete")
        polyhedra = [np.concatenate(faces) for faces in self.polyhedra()]
        if len(polyhedra) != (self.types == POLYHEDRON).sum():
            raise ValueError("its list of faces is incomplete")
        for used in (self.connectivity, np.concatenate([_none(), *polyhedra])):
            least, most = used.min(initial=0), used.max(initial=0)
            if used.dtype.kind not in "iu" or least < 0 or most >= len(self.nodes):
                raise ValueError("a cell names a node that does not exist")

    def positions(self) -> np.ndarray:
        """Where the values lie: `[points, 3]`."""
        points = self.centres() if self.centred else self.nodes
        return np.delete(points, self.blank, axis=0) if len(self.blank) else points

    def centres(self) -> np.ndarray:
        starts = self.offsets[:-1]
        sums = [np.add.reduceat(axis[self.connectivity], starts) for axis in self.nodes.T]
        return np.column_stack(sums) / np.diff(self.offsets)[:, None]

    def filled(self, values: np.ndarray) -> np.ndarray:
        """`[points, ...]` with a row for every node or cell: NaN for the blank ones."""
        if not len(self.blank):
            return values
        before = self.blank - np.arange(len(self.blank))
        return np.insert(values.astype(float), before, np.nan, axis=0)

    def has_topology_of(self, other: "Cells") -> bool:
        return (
            len(self.nodes) == len(other.nodes)
            and len(self.types) > 0
            and np.array_equal(self.offsets, other.offsets)
            and np.array_equal(self.connectivity, other.connectivity)
        )

    def corners(self) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """For each kind of cell its linear type, the cells' indices and `[cells, corners]`."""
        kinds = np.diff(self.offsets).astype(np.int64) * 256 + self.types
        for kind in np.unique(kinds):
            size, own = divmod(int(kind), 256)
            linear, corners = _LINEAR.get(own, (own, SIZES.get(own, size)))
            index = np.flatnonzero(kinds == kind)
            columns = np.arange(min(size, corners))
            if own in (PIXEL, VOXEL):
                linear, columns = own + 1, columns ^ (columns >> 1 & 1)
            yield linear, index, self.connectivity[self.offsets[index, None] + columns]

    def polyhedra(self) -> Iterator[list[np.ndarray]]:
        """The faces of each polyhedron."""
        at = 0
        while at < len(self.faces):
            count, at, cell = self.faces[at], at + 1, []
            for _ in range(max(1, count)):
                start, at = at + 1, at + 1 + int(self.faces[at])
                if count < 1 or not start < at <= len(self.faces):
                    raise ValueError("its list of faces is incomplete")
                cell.append(self.faces[start:at])
            yield cell


def face_stream(faces: Sequence[np.ndarray]) -> list[int]:
    """One polyhedron as `Cells.faces` lists it."""
    return [len(faces), *(item for face in faces for item in (len(face), *face.tolist()))]


def records(stream: np.ndarray, count: int | None, length: Callable[[int], int]) -> np.ndarray:
    """Where each of `count` records starts and the last ends, from the `length` of that at a place.

    Without a count, they fill the stream.
    """
    starts, at = [0], 0
    while at < len(stream) if count is None else len(starts) <= count:
        step = length(at) if at < len(stream) else 0
        if step < 1 or (at := at + step) > len(stream):
            raise ValueError("its list of cells is incomplete")
        starts.append(at)
    return np.array(starts)


def in_space(points: np.ndarray) -> np.ndarray:
    """`[points, 3]` of float64, from points of up to three dimensions."""
    points = np.asarray(points, dtype=np.float64)
    return points if points.shape[1] == 3 else np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
