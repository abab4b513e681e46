"""Tecplot's text format: the values at the nodes of all zones, packed by point or by block."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from intervalprop.errors import InputError
from intervalprop.files import limits
from intervalprop.files.store import Block, Fault, TableStore
from intervalprop.files.text.body import Body
from intervalprop.files.text.header import Layout, Row
from intervalprop.files.text.numerals import TextCells, from_texts, is_number
from intervalprop.files.units import is_value

_RECORDS = r"ZONE|TITLE|FILETYPE|TEXT|GEOMETRY|CUSTOMLABELS|DATASETAUXDATA|VARAUXDATA"
_VARIABLES = re.compile(r"\s*VARIABLES\s*=", re.IGNORECASE)
_RECORD = re.compile(rf"\s*(VARIABLES|{_RECORDS})\b", re.IGNORECASE)
# The column that tells the zones' times, if those differ.
SOLUTION_TIME = "SOLUTIONTIME"
_SETTING = re.compile(r'(\w+)\s*=\s*("[^"]*"|\([^)]*\)|[^\s,]+)')


@dataclass
class _Record:
    number: int
    keyword: str
    text: str
    rows: list[Row] = field(default_factory=list)

    @property
    def settings(self) -> dict[str, str]:
        return {key.upper(): value.upper() for key, value in _SETTING.findall(self.text)}


def is_tecplot(lines: list[str]) -> bool:
    for line in lines:
        if _VARIABLES.match(line):
            return True
        if line.strip() and not (_RECORD.match(line) or line.lstrip().startswith(("#", '"'))):
            break
    return False


def table(path: Path, encoding: str) -> TableStore:
    limits.check_bytes(path, limits.MAX_TECPLOT_BYTES)
    with path.open(encoding=encoding, errors="replace") as stream:
        records = list(_records(stream))
    header = next(record for record in records if record.keyword == "VARIABLES")
    names = _names(header)
    if not names:
        raise InputError(f"{path}, row {header.number}: VARIABLES names no columns. Add them.")
    layout = Layout(names, header.number, header.number + 1, list(range(len(names))))
    body, rows = Body(path, layout, [], spaced=True), []
    times: list[str] = []
    for record in records:
        if record.keyword == "VARIABLES" and _names(record) != names:
            raise InputError(
                f"{path}, row {record.number}: other variables begin here. Give each table its "
                "own file."
            )
        if record.keyword not in ("TEXT", "GEOMETRY"):
            rows += _zone(path, record, len(names), body)
            times += [record.settings.get(SOLUTION_TIME, "")] * (len(rows) - len(times))
    if len(known := {float(it) for it in times if it}) > 1:
        # A zone without a time, such as a wall, holds at all times.
        pairs = zip(rows, times, strict=True)
        rows = [
            (n, [*row, at]) for (n, row), it in pairs for at in ([it] if it else map(repr, known))
        ]
        names = [*names, SOLUTION_TIME]
    columns = [from_texts(cells) for cells in zip(*(row for _, row in rows), strict=True)]
    blocks = [Block(columns, np.array([n for n, _ in rows]), 1.0, body.faults)] if rows else []
    found = TextCells(path, names, lambda: blocks)
    found.header_row = header.number
    return found


def _records(lines: Iterator[str]) -> Iterator[_Record]:
    record = _Record(0, "", "")
    for number, line in enumerate(lines, start=1):
        cells = line.replace(",", " ").split()
        if not cells or cells[0].startswith("#"):
            continue
        if start := _RECORD.match(line):
            yield record
            record = _Record(number, start[1].upper(), line[start.end() :])
        elif record.rows or (is_value(cells[0]) and cells[0] != "="):
            record.rows.append((number, cells))
        else:
            record.text += line
    yield record


def _names(record: _Record) -> list[str]:
    listed = record.text.partition("=")[2]
    found = re.findall(r'"([^"]*)"|\'([^\']*)\'|([^\s,\\]+(?: ?[\[(][^\])]*[\])])?)', listed)
    return ["".join(spellings).strip() for spellings in found]


def _zone(path: Path, zone: _Record, width: int, body: Body) -> list[Row]:
    settings = zone.settings
    if "CELLCENTERED" in settings.get("VARLOCATION", "") or (
        {"VARSHARELIST", "PASSIVEVARLIST", "D"} & set(settings)
    ):
        raise InputError(
            f"{path}, row {zone.number}: the zone has cell-centred, shared or passive variables. "
            "Export all values at the nodes, or save the result as .vtu."
        )
    nodes = settings.get("N") or settings.get("NODES")
    sizes = [nodes] if nodes else [settings[key] for key in "IJK" if key in settings]
    count = math.prod(map(int, sizes)) if sizes and all(map(str.isdecimal, sizes)) else 0
    listed = zone.rows[:count] if nodes else zone.rows
    by_line = 2 * sum(len(cells) == width for _, cells in listed) >= len(listed)
    packing = settings.get("DATAPACKING", settings.get("F", ""))
    by_block = "BLOCK" in packing if packing else _is_block(listed, count, width, by_line)
    if not by_block and by_line:
        rows = [(n, body.fitted(n, cells)) for n, cells in listed if body.keeps(n, cells)]
        if nodes and 0 < len(rows) < count:
            problem = f"the zone ends after {len(rows):,} of its {count:,} nodes"
            body.faults[rows[-1][0]] = Fault("short", problem, "Export it again.")
        return rows
    limits.check_values(path, count * width)
    values = list(_values(path, zone, count * width))
    count = count or len(values) // width
    if len(values) != count * width:
        raise InputError(
            f"{path}, row {zone.number}: the zone has {len(values):,} values, but {count:,} "
            f"points of {width} variables need {count * width:,}. Export it again."
        )
    points = (
        values[i::count] if by_block else values[i * width : (i + 1) * width] for i in range(count)
    )
    return [(point[0][0], [cell for _, cell in point]) for point in points]


def _is_block(rows: list[Row], count: int, width: int, by_line: bool) -> bool:
    """Of a zone that does not say. Tecplot's default is by block, but many programs leave the
    packing out and write a line for each point. Then a coordinate in order tells."""
    if not count or not by_line:
        return bool(count)
    cells = [cell for _, row in rows for cell in row]
    if len(cells) != count * width or not all(map(is_number, cells)):
        return False
    values = np.array([float(it.upper().replace("D", "E")) for it in cells])
    by_block, by_point = (_is_ordered(it) for it in (values[:count], values[::width]))
    return by_block and count > 2 if count != width else by_block or not by_point


def _is_ordered(values: np.ndarray) -> bool:
    """Whether they rise, once or again and again as along the rows of a grid."""
    levels = np.unique(values)
    return len(levels) > 1 and np.array_equal(np.resize(levels, len(values)), values)


def _values(path: Path, zone: _Record, most: int) -> Iterator[tuple[int, str]]:
    """Each value with its row, up to the cells' node numbers. `3*0.5` is 0.5 three times."""
    count = 0
    for number, cells in zone.rows:
        for cell in cells:
            times, _, value = cell.rpartition("*")
            repeats, value = (int(times), value) if times.isdecimal() else (1, cell)
            if (count := count + repeats) > limits.MAX_TECPLOT_VALUES:
                raise InputError(
                    f"{path}, row {number}: the zone is beyond the limit of "
                    f"{limits.MAX_TECPLOT_VALUES:,} values. Save it as .vtu or HDF5."
                )
            yield from [(number, value)] * repeats
        if most and count >= most:
            return
