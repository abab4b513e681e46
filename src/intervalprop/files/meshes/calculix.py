"""CalculiX's results on its mesh: the .frd file."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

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

_TYPES = dict(enumerate([12, 13, 10, 25, 26, 24, 5, 22, 9, 23, 3, 21], start=1))
_ORDERS = {
    25: [*range(12), *range(16, 20), *range(12, 16)],
    26: [*range(9), *range(12, 15), *range(9, 12)],
}
# The keys by which the input deck asks for each result.
_FRD_KEYS = {
    "DISP": "U",
    "STRESS": "S",
    "TOSTRAIN": "E",
    "MESTRAIN": "ME",
    "FORC": "RF",
    "NDTEMP": "NT",
    "FLUX": "HFL",
    "VELO": "V",
    "PE": "PEEQ",
}
_MODAL = ("2", "4")
Rows = Callable[[], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class _Block:
    name: str
    components: list[str]
    time: float
    modal: bool
    step: int
    rows: Rows


def read(path: Path) -> MeshFile:
    cursor, blocks, nodes, elements = Cursor(path), [], None, []
    step = 0
    while (line := cursor.filled_line()).strip() != "9999":
        if not line:
            raise ValueError("it lacks its last line, 9999, so the solver did not finish")
        if line.startswith("    2C"):
            nodes = _rows(cursor, int(line[6:36]), 3, line[73:].strip())()
        elif line.startswith("    3C"):
            elements = _elements(cursor, int(line[6:36]), line[73:].strip())
        elif line.startswith("    1PSTEP") and line.split()[3:]:
            step = int(line.split()[3])
        elif line.startswith("  100C"):
            blocks.append(_block(cursor, line, step))
    if nodes is None:
        raise ValueError("it has no nodes")
    numbers, points = nodes
    find = finder(numbers)

    def load(block: _Block) -> np.ndarray:
        listed, values = block.rows()
        return spread(values, find(listed), len(numbers))

    def quantities(increment: dict[str, _Block]) -> list[Quantity]:
        """In a harmonic step, `DISPI` is the imaginary part of `DISP`."""
        return [
            Quantity(
                name,
                False,
                partial(load, it),
                it.components,
                gaps=True,
                aliases=_FRD_KEYS.get(name, "").split(),
                imaginary=partial(load, other) if other and other is not it else None,
            )
            for name, it in increment.items()
            for other in [increment.get(f"{name[:7]}I")]
        ]

    whole = [(kind, block[np.isin(block, numbers).all(axis=1)]) for kind, block in elements]
    cells = Cells.of(points, [(kind, find(block)) for kind, block in whole])
    # A mode's shape has no scale, so it counts only where the file has nothing else.
    scaled = [block for block in blocks if not block.modal]
    increments, steps, last = _increments(scaled or blocks), [], dict[str, Quantity]()
    for position, increment in enumerate(increments, start=1):
        first, held = next(iter(increment.values())), quantities(increment)
        number = first.step if first.step and scaled else position
        steps.append(Step(number, first.time, partial(MeshFile, cells, held, numbers)))
        last |= {it.name: it for it in held}
    return MeshFile(cells, list(last.values()), numbers, steps, scaled[-1].time if scaled else None)


def _increments(blocks: list[_Block]) -> list[dict[str, _Block]]:
    found, when = list[dict[str, _Block]](), None
    for block in blocks:
        if when != (when := (block.step, block.time)) or block.name in found[-1]:
            found.append({})
        found[-1][block.name] = block
    return found


def _block(cursor: Cursor, line: str, step: int) -> _Block:
    title = cursor.line()
    name, listed = title[5:13].strip(), range(int(title[13:18]))
    # A component such as ALL is worked out by the viewer, and has no column.
    components = [it[5:13].strip() for _ in listed if (it := cursor.line())[33:38].strip() != "1"]
    if name in ("DISP", "FORC") and len(components) == 3:
        components = [f"{_FRD_KEYS[name]}{axis}" for axis in "123"]
    rows = _rows(cursor, int(line[24:36]), len(components), line[73:].strip())
    return _Block(name, components, float(line[12:24]), line[56:58].strip() in _MODAL, step, rows)


def _rows(cursor: Cursor, count: int, width: int, form: str) -> Rows:
    """Pass over rows of a node's number and its values. Forms 2 and 3 are binary."""
    if form not in ("2", "3"):
        return partial(_text_rows, _text(cursor), width)
    cursor.binary = "<"
    row = np.dtype([("number", "<i4"), ("values", "<f4" if form == "2" else "<f8", (width,))])
    rows = np.frombuffer(cursor.skip(count, row), row)
    return lambda: (rows["number"], rows["values"].astype(np.float64))


def _text(cursor: Cursor) -> memoryview:
    """The lines up to that which ends the block, and may come at once."""
    cursor.at -= 1
    return cursor.until(b"\n -3")


def _text_rows(data: memoryview, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Numbers may touch, and are wider on Windows; but each has one digit before its point."""
    text = np.frombuffer(bytes(data).replace(b"\n -2", b" "), np.uint8)
    starts = np.flatnonzero(text == ord(".")) - 1
    starts -= text[starts - 1] == ord("-")
    rows = from_text(np.insert(text, starts, ord(" ")).tobytes()).reshape(-1, 2 + width)
    if (rows[:, 0] != -1).any():
        raise ValueError("its rows differ in length")
    return rows[:, 1].astype(np.int64), rows[:, 2:]


def _elements(cursor: Cursor, count: int, form: str) -> list[tuple[int, np.ndarray]]:
    """Each is its number, type, group and material, then its nodes."""
    binary = form in ("2", "3")
    if binary:
        stream = np.frombuffer(cursor.data, "<i4", (len(cursor.data) - cursor.at) // 4, cursor.at)
    else:
        stream = from_text(bytes(_text(cursor)), whole=True)
        stream = stream[stream >= 0]
    starts = records(stream, count, lambda at: 4 + SIZES[_TYPES[int(stream[at + 1])]])
    cursor.at += 4 * int(starts[-1]) * binary
    starts, blocks = starts[:-1], []
    for own in np.unique(stream[starts + 1]):
        kind = _TYPES[own]
        columns = 4 + np.array(_ORDERS.get(kind, range(SIZES[kind])))
        blocks.append((kind, stream[starts[stream[starts + 1] == own, None] + columns]))
    return blocks
