"""One sheet of an Excel workbook."""

import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl

from intervalprop.errors import InputError
from intervalprop.files import limits
from intervalprop.files import names as spelling
from intervalprop.files.store import NO_ROWS, Block, Reading, TableStore
from intervalprop.files.text.body import Body, closing_faults
from intervalprop.files.text.header import SAMPLE_ROWS, find_layout
from intervalprop.files.text.numerals import MixedCells, cell_text, is_number, mixed_column
from intervalprop.files.text.ranges import is_range

ATTACHED = " (attached)"  # Ends the title of a sheet that holds an array with no row axis.

Cells = dict[int, list[Any]]  # The non-blank rows by number.


class _Percent(float):
    """A number that the sheet shows as a percentage: 0.1 as 10%."""


def table(path: Path, wanted: Sequence[str] = ()) -> TableStore:
    """Load the one visible sheet that holds numbers, or that has most of the `wanted` names."""
    limits.check_bytes(path, limits.MAX_WORKBOOK_BYTES)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # About styles and extensions.
        sheets = {title: rows for title, rows in _sheets(path) if rows}
    data = [title for title, rows in sheets.items() if _has_numbers(rows)] or list(sheets)[:1]
    if not data:
        raise InputError(f"{path} {NO_ROWS}")
    found = {title: _count(wanted, sheets[title]) for title in data}
    data = [title for title in data if found[title] == max(found.values())]
    if len(data) > 1:
        raise InputError(
            f"{path} has data on several sheets: {', '.join(map(repr, data))}. "
            "Hide all but one, or save the one you mean as its own file."
        )
    return _Sheet(path, sheets[data[0]], wanted)


def _count(names: Sequence[str], rows: Cells) -> int:
    top = islice(rows.values(), SAMPLE_ROWS)
    texts = {cell for cells in top for cell in cells if isinstance(cell, str)}
    return sum(bool(spelling.meant(name, texts, by_word=True)) for name in names)


def _sheets(path: Path) -> Iterator[tuple[str, Cells]]:
    with closing(openpyxl.load_workbook(path, read_only=True, keep_links=False)) as book:
        for sheet in book.worksheets:
            if sheet.sheet_state == "visible" and not sheet.title.endswith(ATTACHED):
                rows = _cells(path, sheet)
                if any(_is_formula(cell) for cells in rows.values() for cell in cells):
                    _fill_in_results(path, sheet.title, rows)
                yield sheet.title, {n: cells for n, cells in rows.items() if _is_filled(cells)}


def _cells(path: Path, sheet: Any) -> Cells:
    sheet.reset_dimensions()  # Some programs declare too few rows.
    rows: Cells = {}
    width = 0
    for number, row in enumerate(sheet.iter_rows(), start=1):
        cells = list(map(_value, row))
        while cells and cells[-1] is None:
            cells.pop()
        if cells:
            rows[number] = cells
            width = max(width, len(cells))
        if width * len(rows) > limits.MAX_WORKBOOK_CELLS:
            raise InputError(
                f"{path} is beyond the limit of {limits.MAX_WORKBOOK_CELLS:,} cells in a sheet. "
                "Save it as CSV or Parquet."
            )
    return rows


def _fill_in_results(path: Path, title: str, rows: Cells) -> None:
    """Replace formulas by their saved results. One that has none stays as its text."""
    # Libraries that cannot calculate save 0 as every result, and ask for a calculation on load.
    with zipfile.ZipFile(path) as archive:
        settings = b"".join(
            archive.read(n) for n in archive.namelist() if n.endswith("workbook.xml")
        )
    uncalculated = re.search(rb'fullCalcOnLoad="(1|true)"', settings) is not None
    with closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as book:
        sheet = book[title]
        sheet.reset_dimensions()
        for number, results in enumerate(sheet.iter_rows(), start=1):
            cells = rows.get(number, [])
            for i, (cell, result) in enumerate(zip(cells, results, strict=False)):
                if not _is_formula(cell):
                    continue
                if result.value is None and result.data_type == "str" and not uncalculated:
                    cells[i] = None  # The result is empty text.
                elif result.value is None or (uncalculated and result.value == 0):
                    cells[i] = str(getattr(cell, "text", cell))
                else:
                    cells[i] = _value(result)


def _value(cell: Any) -> Any:
    if type(cell.value) in (int, float) and re.search(r'^[^"]*(?<!\\)%', cell.number_format or ""):
        return _Percent(cell.value)
    return cell.value


def _is_formula(cell: Any) -> bool:
    return (
        cell.startswith("=") if isinstance(cell, str) else type(cell).__name__.endswith("Formula")
    )


def _is_filled(cells: list[Any]) -> bool:
    return any(cell_text(cell).strip() for cell in cells)


def _has_numbers(rows: Cells) -> bool:
    every = (cell for cells in rows.values() for cell in cells)
    return any(
        _is_formula(it) or is_number(cell_text(it)) or is_range(cell_text(it)) for it in every
    )


class _Sheet(MixedCells):
    def __init__(self, path: Path, rows: Cells, wanted: Sequence[str]) -> None:
        width = max(map(len, rows.values()))
        for cells in rows.values():
            cells += [None] * (width - len(cells))
        top = [(number, list(map(cell_text, rows[number]))) for number in islice(rows, SAMPLE_ROWS)]
        layout = find_layout(top, wanted=wanted)
        if layout.problem:
            raise InputError(f"{path}: {layout.problem}")
        body = Body(path, layout, [row for row in top if row[0] < layout.data_row], spaced=False)
        kept = {
            number: body.fitted(number, cells)
            for number, cells in rows.items()
            if number >= layout.data_row and body.keeps(number, list(map(cell_text, cells)))
        }
        columns = [mixed_column([cells[i] for cells in kept.values()]) for i in range(width)]
        ends = [list(map(str, column[-SAMPLE_ROWS:])) for column in columns]
        faults = closing_faults(list(kept)[-SAMPLE_ROWS:], ends)
        super().__init__(path, layout.labels, Block(columns, np.array(list(kept)), 1.0, faults))
        self.header_row = layout.header_row
        self.row_labels = layout.row_labels
        self.units = layout.units or ()

    def to_reading(self, position: int, column: np.ndarray) -> Reading:
        reading = super().to_reading(position, column)
        shown = {i: f"{100 * it:.15g}%" for i, it in enumerate(column) if type(it) is _Percent}
        if not shown:
            return reading
        words = np.full(len(column), "", object) if reading.words is None else reading.words
        words[list(shown)] = list(shown.values())
        return Reading(reading.values, words)
