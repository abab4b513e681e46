"""CalculiX's results: the mesh in its .frd file, and the tables that it prints in its .dat file."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from itertools import dropwhile, takewhile
from pathlib import Path

import numpy as np

from intervalprop.files import limits
from intervalprop.files.meshes.cells import SIZES, Cells, records
from intervalprop.files.meshes.content import Cursor, MeshFile, Quantity, finder, from_text, spread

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

_TITLE = re.compile(
    r"^ (?P<name>[a-z][a-z ]*?) *(?:\((?P<columns>[^\n]*?)\)? *)?"
    r"(?:(?:for ?)?set (?P<set>\S+) and|for all contact elements and|for) time +(?P<time>\S+)"
    r"|^ +(?P<banner>(?:[A-Z] +){4}[A-Z\d ]*)",
    re.MULTILINE,
)
# Fortran writes an exponent in full, so a shorter one has lost digits.
_NUMBER = re.compile(r"-?\d*\.\d+(?:E[-+]\d\d+|[-+]\d{3})|NaN|-?Infinity")
# The keys by which the input deck asks for each table.
_PRINTED_KEYS = {
    "displacements": "U",
    "stresses": "S",
    "strains": "E",
    "mechanical strains": "ME",
    "forces": "RF",
    "temperatures": "NT",
    "heat flux": "HFL",
    "velocities": "V",
    "equivalent plastic strain": "PEEQ",
}
# For each table of modes, the name of its values and their column among the real numbers.
_MODES = {"EIGENVALUEOUTPUT": ("frequency", 2), "BUCKLINGFACTOROUTPUT": ("buckling_factor", 0)}


@dataclass(frozen=True)
class _Block:
    name: str
    components: list[str]
    time: float
    modal: bool
    rows: Rows


def read(path: Path) -> MeshFile:
    cursor, blocks, nodes, elements = Cursor(path), [], None, []
    while (line := cursor.filled_line()).strip() != "9999":
        if not line:
            raise ValueError("it lacks its last line, 9999, so the solver did not finish")
        if line.startswith("    2C"):
            nodes = _rows(cursor, int(line[6:36]), 3, line[73:].strip())()
        elif line.startswith("    3C"):
            elements = _elements(cursor, int(line[6:36]), line[73:].strip())
        elif line.startswith("  100C"):
            blocks.append(_block(cursor, line))
    if nodes is None:
        raise ValueError("it has no nodes")
    numbers, points = nodes
    find = finder(numbers)
    # A mode's shape has no scale, so it counts only where the file has nothing else.
    steps = [block for block in blocks if not block.modal]
    last = {block.name: block for block in steps or blocks}

    def load(block: _Block) -> np.ndarray:
        listed, values = block.rows()
        return spread(values, find(listed), len(numbers))

    quantities = [
        Quantity(
            name, False, partial(load, it), it.components, True, _FRD_KEYS.get(name, "").split()
        )
        for name, it in last.items()
    ]
    whole = [(kind, block[np.isin(block, numbers).all(axis=1)]) for kind, block in elements]
    cells = Cells.of(points, [(kind, find(block)) for kind, block in whole])
    count = len({block.time for block in steps or blocks})
    return MeshFile(cells, quantities, numbers, count, steps[-1].time if steps else None)


def _block(cursor: Cursor, line: str) -> _Block:
    title = cursor.line()
    name, listed = title[5:13].strip(), range(int(title[13:18]))
    # A component such as ALL is worked out by the viewer, and has no column.
    components = [it[5:13].strip() for _ in listed if (it := cursor.line())[33:38].strip() != "1"]
    if name in ("DISP", "FORC") and len(components) == 3:
        components = [f"{_FRD_KEYS[name]}{axis}" for axis in "123"]
    rows = _rows(cursor, int(line[24:36]), len(components), line[73:].strip())
    return _Block(name, components, float(line[12:24]), line[56:58].strip() in _MODAL, rows)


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


@dataclass(frozen=True)
class Printout:
    """A quantity on a set, with the `[rows, labels]` that number its rows."""

    quantity: Quantity
    numbers: Callable[[], np.ndarray]
    set: str = ""
    time: float | None = None
    steps: int = 1


def is_printed(path: Path) -> bool:
    """Many other programs name their tables .dat too."""
    if path.suffix.lower() != ".dat" or not path.is_file():
        return False
    with path.open("rb") as stream:
        start = stream.read(1 << 18)
    return bool(re.search(rb" and time +\d\.\d+E|E I G E N V A L U E|B U C K L I N G", start))


def read_listings(path: Path) -> list[Printout]:
    """Each table at its last time. A mode's shape has no scale, and is passed over."""
    limits.check_bytes(path, limits.MAX_UNSTREAMED_BYTES)
    text = path.read_text("latin-1")
    if not text.rstrip(" ").endswith("\n"):
        raise ValueError("its last line is cut short")
    titles = list(_TITLE.finditer(text))
    found: dict[tuple[str, str], Printout] = {}
    in_mode, modal_time = False, None
    for title, end in zip(titles, [*(it.start() for it in titles[1:]), len(text)], strict=True):
        body = partial(text.__getitem__, slice(title.end(), end))
        if banner := "".join((title["banner"] or "").split()):
            in_mode |= banner.startswith("EIGENVALUENUMBER")
            if banner in _MODES:
                found |= {(it.quantity.name, ""): it for it in _modes(body(), *_MODES[banner])}
            continue
        time, key = float(title["time"]), (title["name"], title["set"] or "")
        modal_time, in_mode = time if in_mode else modal_time, False
        before = found.get(key)
        # A buckling step prints its reference load at the time of the step before it.
        if time != modal_time and not (before and before.time == time):
            found[key] = _listing(title, body, 1 + before.steps if before else 1)
    return list(found.values())


def _listing(title: re.Match[str], body: Callable[[], str], steps: int) -> Printout:
    name, key = title["name"], _PRINTED_KEYS.get(title["name"])
    rows = cache(lambda: _printed_rows(body()))
    components = re.findall(r"\b[a-z][xyz]{2}\b", title["columns"] or "")
    if key in ("U", "RF"):
        components = [f"{key}{axis}" for axis in "123"]
    aliases = [name.replace(" ", "_"), *[key or ""] * bool(key)]
    quantity = Quantity(name, False, lambda: rows()[1], components, aliases=aliases)
    return Printout(quantity, lambda: rows()[0], title["set"] or "", float(title["time"]), steps)


def _printed_rows(body: str) -> tuple[np.ndarray, np.ndarray]:
    """The whole numbers and the real ones of each row, up to the first blank line."""
    lines = re.split(r"\n *\n", body.lstrip(" \n"), maxsplit=1)[0].rstrip().split("\n")
    labels = [re.findall(r"(?<!\S)\d+(?= )", line[:20]) for line in lines]
    values = [[_real(word) for word in _NUMBER.findall(line)] for line in lines]
    if not values[0] or len({*map(len, values)}) > 1 or len({*map(len, labels)}) > 1:
        raise ValueError("a table in it is empty, or its rows differ in length")
    return np.array(labels, np.float64), np.array(values)


def _real(word: str) -> float:
    """Fortran drops the E before an exponent of three digits."""
    return float(word if "E" in word else re.sub(r"(?<=\d)(?=[-+])", "E", word))


def _modes(body: str, name: str, column: int) -> Iterator[Printout]:
    rows = dropwhile(lambda row: not row, map(_NUMBER.findall, body.split("\n")))
    for mode, row in enumerate(takewhile(bool, rows), start=1):
        quantity = Quantity.of(f"{name}_{mode}", False, np.array([[_real(row[column])]]))
        yield Printout(quantity, partial(np.empty, (1, 0)))
