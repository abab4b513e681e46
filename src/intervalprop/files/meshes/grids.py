"""The cells of meshes that do not list their types: structured grids and polygonal data."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from intervalprop.files import limits
from intervalprop.files.meshes.cells import HEXAHEDRON, LINE, QUAD, STRIP, VERTEX, Cells, in_space

# For each kind of list, in VTK's order, the type of a cell by its size, and of any other size.
POLY_KINDS = {
    "Verts": ({1: 1}, 2),
    "Lines": ({2: 3}, 4),
    "Polys": ({3: 5, 4: 9}, 7),
    "Strips": ({}, STRIP),
}
_CORNERS = np.array([0, 1, 3, 2, 4, 5, 7, 6])


def checked_shape(path: Path, sizes: Iterable[int]) -> list[int]:
    shape = [int(size) for size in sizes]
    if min(shape) < 1 or len(shape) > 3:
        raise ValueError(f"its grid has the size {shape}")
    limits.check_values(path, 11 * math.prod(shape))  # Three coordinates and eight corners.
    return shape


def structured(nodes: np.ndarray, shape: Sequence[int]) -> Cells:
    """The first axis of `shape` varies fastest among the nodes."""
    if len(nodes) != math.prod(shape):
        raise ValueError("its list of nodes is incomplete")
    index = np.arange(len(nodes)).reshape([size for size in shape[::-1] if size > 1])
    corners = [
        index[tuple(np.s_[1:] if corner >> bit & 1 else np.s_[:-1] for bit in bits)].ravel()
        for bits in [range(index.ndim)[::-1]]
        for corner in _CORNERS[: 2**index.ndim]
    ]
    kind = (VERTEX, LINE, QUAD, HEXAHEDRON)[index.ndim]
    return Cells.of(nodes, [(kind, np.column_stack(corners))])


def rectilinear(path: Path, axes: Sequence[np.ndarray]) -> Cells:
    shape = checked_shape(path, map(len, axes))
    nodes = np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=-1)
    return structured(nodes.reshape(-1, len(axes)), shape)


def uniform(path: Path, shape: Sequence[int], origin: np.ndarray, spacing: np.ndarray) -> Cells:
    steps = zip(checked_shape(path, shape), origin, spacing, strict=True)
    return rectilinear(path, [start + step * np.arange(size) for size, start, step in steps])


def around(points: np.ndarray) -> Cells:
    """Cells for points that have none: those of the grid that they fill, or else a vertex each."""
    shape = [len(np.unique(axis)) for axis in points.T]
    order = np.lexsort(points.T)
    if math.prod(shape) != len(points) or not np.diff(points[order], axis=0).any(axis=1).all():
        return Cells.of(points, [(VERTEX, np.arange(len(points))[:, None])])
    grid = structured(points, shape)
    return Cells(in_space(points), grid.types, grid.offsets, order[grid.connectivity])


def polygonal(nodes: np.ndarray, lists: dict[str, tuple[np.ndarray, np.ndarray]]) -> Cells:
    """From the offsets and connectivity of each of `POLY_KINDS` that the file has."""
    types, sizes, used = ([np.empty(0, np.int64)] for _ in range(3))
    for kind, (by_size, other) in POLY_KINDS.items():
        if kind in lists:
            sizes.append(np.diff(lists[kind][0]))
            used.append(lists[kind][1])
            types.append(np.full(len(sizes[-1]), other))
            for size, own in by_size.items():
                types[-1][sizes[-1] == size] = own
    offsets = np.r_[0, np.concatenate(sizes).cumsum()]
    return Cells(nodes, np.concatenate(types).astype(np.uint8), offsets, np.concatenate(used))
