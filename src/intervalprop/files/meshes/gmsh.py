"""Gmsh's .msh, versions 2.2 and 4.1, as text or binary. Values go by their node's number."""

from functools import partial
from pathlib import Path

import numpy as np

from intervalprop.errors import InputError
from intervalprop.files.meshes.cells import SIZES, Cells, records
from intervalprop.files.meshes.content import (
    Cursor,
    MeshFile,
    Quantity,
    Step,
    finder,
    from_text,
    spread,
)

# Gmsh's type to VTK's, and the number of nodes. Cells of a still higher order keep their corners.
_TYPES = {
    **{15: (1, 1), 1: (3, 2), 8: (21, 3), 26: (3, 4), 27: (3, 5), 28: (3, 6)},
    **{2: (5, 3), 9: (22, 6), 20: (5, 9), 21: (5, 10), 22: (5, 12), 23: (5, 15), 25: (5, 21)},
    **{3: (9, 4), 16: (23, 8), 10: (28, 9), 36: (9, 16), 37: (9, 25), 38: (9, 36)},
    **{4: (10, 4), 11: (24, 10), 29: (10, 20), 30: (10, 35), 31: (10, 56)},
    **{5: (12, 8), 17: (25, 20), 12: (25, 27), 92: (12, 64), 93: (12, 125)},
    **{6: (13, 6), 18: (26, 15), 13: (26, 18), 7: (14, 5), 19: (27, 13), 14: (27, 14)},
}
_ORDERS = {
    24: [*range(8), 9, 8],
    25: [*range(8), 8, 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15],
    26: [*range(6), 6, 9, 7, 12, 14, 13, 8, 10, 11],
    27: [*range(5), 5, 8, 10, 6, 7, 9, 11, 12],
}
Rows = tuple[np.ndarray, np.ndarray]  # The numbers of nodes or cells, and their values.
Block = tuple[int, np.ndarray, np.ndarray]  # Gmsh's type, the cells' numbers, and their nodes'.


def read(path: Path) -> MeshFile:
    cursor, old, nodes, blocks = Cursor(path), False, None, []
    views, times = dict[tuple[str, str], dict[int, list[Rows]]](), dict[int, float]()
    while section := cursor.filled_line().strip():
        if section == "$MeshFormat":
            old = _is_old(cursor)
        elif section == "$Nodes":
            nodes = _rows(cursor, int(cursor.filled_line()), 3) if old else _nodes(cursor)
        elif section == "$Elements":
            blocks = _old_elements(cursor) if old else _elements(cursor)
        elif section in ("$NodeData", "$ElementData", "$ElementNodeData"):
            (name, *_), time, (step, width, count, *_) = (_tags(cursor) for _ in range(3))
            parts = views.setdefault((name.strip('"'), section), {}).setdefault(int(step), [])
            rows = _rows_by_cell if section == "$ElementNodeData" else _rows
            parts.append(rows(cursor, int(count), int(width)))
            times[int(step)] = max(times.get(int(step), -np.inf), float(time[0]) if time else 0.0)
        elif not section.startswith("$"):
            raise ValueError("it is no file of Gmsh's")
        cursor.until(f"$End{section[1:]}".encode())
        cursor.line()
    if nodes is None:
        raise ValueError("it has no nodes")
    numbers = [nodes[0], np.concatenate([np.empty(0, np.int64), *(it[1] for it in blocks)])]
    find = finder(nodes[0])
    cells = Cells.of(nodes[1], [_converted(kind, find(used)) for kind, _, used in blocks])

    def quantity(name: str, section: str, parts: list[Rows]) -> Quantity:
        if section == "$ElementNodeData":
            return _within_cells(name, parts, nodes, blocks)
        centred = section == "$ElementData"
        return Quantity(name, centred, partial(_placed, parts, numbers[centred]), gaps=True)

    def at(step: int) -> MeshFile:
        held = [quantity(*view, own[step]) for view, own in views.items() if step in own]
        return MeshFile(cells, held, nodes[0])

    last = [quantity(*view, own[max(own)]) for view, own in views.items()]
    steps = [Step(n, times[it], partial(at, it)) for n, it in enumerate(sorted(times), start=1)]
    return MeshFile(cells, last, nodes[0], steps, steps[-1].time if steps[1:] else None)


def _within_cells(name: str, parts: list[Rows], nodes: Rows, blocks: list[Block]) -> Quantity:
    """Each cell gets nodes of its own, since an average would hide the peaks."""
    listed, values = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(listed, kind="stable")
    listed, values = listed[order], values[order]
    own, rows, places = [], list[np.ndarray](), []
    for kind, numbers, used in blocks:
        first, after = (np.searchsorted(listed, numbers, side) for side in ("left", "right"))
        kept = after > first
        if (after - first)[kept].tolist() != [used.shape[1]] * int(kept.sum()):
            raise ValueError(f"'{name}' has not one value for each node of a cell")
        local = np.arange(used[kept].size).reshape(-1, used.shape[1])
        own.append(_converted(kind, sum(map(len, rows)) + local))
        rows.append((first[kept, None] + np.arange(used.shape[1])).ravel())
        places.append(nodes[1][finder(nodes[0])(used[kept].ravel())])
    cells = Cells.of(np.concatenate(places), own)
    return Quantity(name, False, lambda: values[np.concatenate(rows)], cells=cells)


def _is_old(cursor: Cursor) -> bool:
    version, binary, *_ = cursor.filled_line().split()
    if not version.startswith(("2", "4.1")):
        raise InputError(f"{cursor.path} is in version {version}. Save it as MSH 4.1 or 2.2.")
    if binary == "1":
        cursor.binary = "<" if cursor.data[cursor.at] else ">"
    return version.startswith("2")


def _tags(cursor: Cursor) -> list[str]:
    count = min(int(cursor.filled_line()), 100)
    return [cursor.filled_line().strip() for _ in range(count)]


def _rows(cursor: Cursor, count: int, width: int) -> Rows:
    """Each is a number and its values."""
    if cursor.binary:
        rows = cursor.numbers(count, [("number", "i4"), ("values", "f8", (width,))])
        return rows["number"], rows["values"]
    rows = cursor.numbers(count * (1 + width), "f8").reshape(count, 1 + width)
    return rows[:, 0].astype(np.int64), rows[:, 1:]


def _rows_by_cell(cursor: Cursor, count: int, width: int) -> Rows:
    """Each cell has its number, its count of nodes, and their values. Gives a row a node."""
    numbers, values = [], []
    for _ in range(count):
        number, size = cursor.numbers(2, "i4").tolist()
        values.append(cursor.numbers(size * width, "f8").reshape(size, width))
        numbers += [number] * size
    return np.array(numbers), np.concatenate(values)


def _placed(parts: list[Rows], numbers: np.ndarray) -> np.ndarray:
    listed, values = map(np.concatenate, zip(*parts, strict=True))
    return spread(values, finder(numbers)(listed), len(numbers))


def _nodes(cursor: Cursor) -> tuple[np.ndarray, np.ndarray]:
    numbers, points = [], []
    for _ in range(cursor.numbers(4, "i8")[0]):
        (dim, _, parametric), (count,) = cursor.numbers(3, "i4"), cursor.numbers(1, "i8").tolist()
        width = 3 + int(dim) * bool(parametric)
        numbers.append(cursor.numbers(count, "i8"))
        points.append(cursor.numbers(count * width, "f8").reshape(count, width)[:, :3])
    return np.concatenate(numbers), np.concatenate(points)


def _elements(cursor: Cursor) -> list[Block]:
    blocks = []
    for _ in range(cursor.numbers(4, "i8")[0]):
        (_, _, kind), (count,) = cursor.numbers(3, "i4"), cursor.numbers(1, "i8").tolist()
        rows = cursor.numbers(count * (1 + _size(kind)), "i8").reshape(count, 1 + _size(kind))
        blocks.append((kind, rows[:, 0], rows[:, 1:]))
    return blocks


def _old_elements(cursor: Cursor) -> list[Block]:
    """As text, each is its number, type and count of tags, then the tags and the nodes."""
    left, blocks = int(cursor.filled_line()), []
    if not cursor.binary:
        stream = from_text(bytes(cursor.until(b"$End")), whole=True)
        at = records(stream, left, lambda at: 3 + int(stream[at + 2]) + _size(stream[at + 1]))
        kinds = stream[at[:-1] + 1]
        return [
            (kind, stream[at[:-1][its]], stream[at[1:][its, None] + np.arange(-_size(kind), 0)])
            for kind in np.unique(kinds)
            for its in [kinds == kind]
        ]
    while left > 0:
        kind, count, tags = cursor.numbers(3, "i4").tolist()
        rows = cursor.numbers(count * (1 + tags + _size(kind)), "i4").reshape(count, -1)
        blocks.append((kind, rows[:, 0], rows[:, 1 + tags :]))
        left -= count
    return blocks


def _size(kind: int) -> int:
    if kind not in _TYPES:
        raise ValueError(f"cells of type {kind} are not read")
    return _TYPES[kind][1]


def _converted(kind: int, nodes: np.ndarray) -> tuple[int, np.ndarray]:
    own = _TYPES[kind][0]
    return own, nodes[:, _ORDERS.get(own, slice(SIZES[own]))]
