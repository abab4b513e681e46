"""XLSX output, streamed row by row."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

from intervalprop.errors import InputError
from intervalprop.files.naming import column_labels
from intervalprop.files.workbook import ATTACHED
from intervalprop.files.writers.writer import Writer

MAX_ROWS = 1_048_576
MAX_COLUMNS = 16_384
_MAX_TEXT = 32_767
_MAX_TITLE = 31
_MAX_INTEGER = 10**15  # Spreadsheets keep 15 digits of what they show.


class WorkbookWriter(Writer):
    def __init__(self, path: Path, scratch: Path) -> None:
        super().__init__(path, scratch)
        self._book = openpyxl.Workbook(write_only=True)
        self._sheet = self._book.create_sheet("results")
        self._sheet.freeze_panes = "A2"

    def attach(self, name: str, array: np.ndarray) -> None:
        shape = np.shape(array) or (1,)
        self._check_size(shape[0], math.prod(shape[1:]))
        super().attach(name, array)

    def _start(self) -> None:
        self._check_size(0, sum(map(math.prod, self._shapes.values())))
        self._add_row(self._sheet, column_labels(self._shapes))

    def _write(self, arrays: dict[str, np.ndarray], rows: int) -> None:
        self._check_size(self.rows + rows, 0)
        for row in range(rows):
            parts = (values[row : row + 1].ravel().tolist() for values in arrays.values())
            self._add_row(self._sheet, [value for part in parts for value in part])

    def _finish(self) -> None:
        for number, (name, array) in enumerate(self._attached.items(), start=1):
            title = re.sub(r"[\[\]:*?/\\']", "_", name) + ATTACHED
            sheet = self._book.create_sheet(
                title if len(title) <= _MAX_TITLE else f"{number}{ATTACHED}"
            )
            values = np.atleast_1d(array)
            self._add_row(sheet, column_labels({name: values.shape[1:]}))
            for row in range(len(values)):
                self._add_row(sheet, values[row : row + 1].ravel().tolist())
        self._book.save(self._scratch)

    def _close(self) -> None:
        for sheet in self._book.worksheets:
            if not sheet.closed:
                sheet.close()

    def _check_size(self, rows: int, columns: int) -> None:
        if rows >= MAX_ROWS or columns > MAX_COLUMNS:
            raise InputError(
                f"{self.path}: a sheet holds at most {MAX_ROWS - 1:,} data rows and "
                f"{MAX_COLUMNS:,} columns, and this needs "
                + (f"{columns:,} columns" if columns > MAX_COLUMNS else "more rows")
                + ". Write .csv, .npz or .h5 instead."
            )

    def _add_row(self, sheet: Any, values: list[Any]) -> None:
        sheet.append([self._cell(sheet, value) for value in values])

    def _cell(self, sheet: Any, value: Any) -> Any:
        if isinstance(value, int) and abs(value) < _MAX_INTEGER:
            return value
        text = str(value)
        if len(text) > _MAX_TEXT or ILLEGAL_CHARACTERS_RE.search(text):
            raise InputError(
                f"{self.path}: a spreadsheet cell cannot hold the text {text[:40]!r}, which is too "
                "long or has control characters. Write .csv, .npz or .h5 instead."
            )
        # Left to choose, openpyxl would round a float to 16 digits and make "=1+1" a formula.
        cell = WriteOnlyCell(sheet, text)
        cell.data_type = "n" if isinstance(value, float) and math.isfinite(value) else "s"
        return cell
