"""Tables whose cells are text, or text among numbers."""

import datetime
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from intervalprop.files.store import EXACT_INTEGERS, finite_floats, text_array
from intervalprop.files.table import Block, Table
from intervalprop.files.text import arrow
from intervalprop.files.text.numerals import Numerals


class TextCells(Table):
    """`delimiter` hints at the decimal mark."""

    def __init__(
        self,
        path: Path,
        labels: Iterable[str],
        blocks: Callable[[], Iterable[Block]],
        delimiter: str = "",
    ) -> None:
        super().__init__(path, labels, blocks)
        # Semicolons come from the countries where 1.234 is more than a thousand.
        default = "" if delimiter == ";" else "."
        self._numerals = Numerals(lambda: (it.columns for it in blocks()), default, delimiter)

    def to_numbers(self, position: int, column: pa.Array) -> np.ndarray:
        return self._numerals.parse(position, column)

    def to_identifiers(self, column: pa.Array) -> np.ndarray:
        return text_array(column.to_pylist())


class MixedCells(Table):
    """One block of `mixed_column`s. Numbers stored as text are parsed like those in a text file."""

    def __init__(self, path: Path, labels: Iterable[str], block: Block) -> None:
        super().__init__(path, labels, lambda: [block] if len(block.rows) else [])
        self._numerals = Numerals(lambda: [list(map(_texts_in, block.columns))], ".")

    def to_numbers(self, position: int, column: np.ndarray) -> np.ndarray:
        if column.dtype.kind not in "UO":
            return finite_floats(column)
        values = np.array(self._numerals.parse(position, _texts_in(column)))
        for row, cell in enumerate(column.tolist()):
            if isinstance(cell, int | float):
                values[row] = cell
        return finite_floats(values)

    def to_identifiers(self, column: np.ndarray) -> np.ndarray | None:
        return column


def mixed_column(cells: list[Any]) -> np.ndarray:
    """Numbers if all cells are, text if none is, and otherwise objects of both kinds."""
    cells = [cell if isinstance(cell, int | float) else cell_text(cell) for cell in cells]
    kinds = set(map(type, cells))
    if kinds <= {str}:
        return text_array(cells)
    plain = kinds == {bool} or kinds <= {int, float}
    large = any(type(cell) is int and abs(cell) >= EXACT_INTEGERS for cell in cells)
    return np.array(cells, dtype=None if plain and not large else object)


def cell_text(cell: Any) -> str:
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return cell.date().isoformat()
    return "" if cell is None else str(cell)


def _texts_in(column: np.ndarray) -> pa.Array:
    """The cells that need parsing, with 0 standing in for those that are already floats."""
    cells = column.tolist() if column.dtype.kind in "UO" else [0]
    return arrow.from_texts(["0" if isinstance(cell, float) else str(cell) for cell in cells])
