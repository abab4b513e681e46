"""A table whose cells are text."""

from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import pyarrow as pa

from intervalprop.files.store import text_array
from intervalprop.files.table import Block, Table
from intervalprop.files.text.numerals import Numerals


class TextCells(Table):
    """`mark` is the decimal mark if the file shows none, or "" for no assumption."""

    def __init__(
        self, path: Path, labels: Iterable[str], blocks: Callable[[], Iterable[Block]], mark: str
    ) -> None:
        super().__init__(path, labels, blocks)
        self._numerals = Numerals(lambda: (block.columns for block in blocks()), mark)

    def to_numbers(self, position: int, column: pa.Array) -> np.ndarray:
        return self._numerals.parse(position, column)

    def to_identifiers(self, column: pa.Array) -> np.ndarray:
        return text_array(column.to_pylist())
