"""A table whose cells are text."""

from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import pyarrow as pa

from intervalprop.files.store import text_array
from intervalprop.files.table import Block, Table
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
