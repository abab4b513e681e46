"""Text tables: comma, semicolon, tab, bar or whitespace between cells."""

import csv
import io
import warnings
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from intervalprop.errors import InputError
from intervalprop.files import limits
from intervalprop.files.store import NO_ROWS, text_array
from intervalprop.files.table import Block, Table
from intervalprop.files.text import arrow
from intervalprop.files.text.dialect import SPACES, Dialect, is_blank, sniff
from intervalprop.files.text.encoding import detect_encoding
from intervalprop.files.text.header import SAMPLE_ROWS, Layout, check_last_row
from intervalprop.files.text.numerals import Numerals, is_number

BLOCK_CHARACTERS = 2_000_000
_SAMPLE_CHARACTERS = 200_000


def table(path: Path, encoding: str | None = None) -> Table:
    """Settle the encoding, the delimiter and the header; the rows are read on request."""
    encoding = encoding or detect_encoding(path)
    sample: list[str] = []
    with path.open(encoding=encoding, errors="replace") as stream:
        filled = size = 0
        for line in _lines(path, stream):
            sample.append(line)
            filled += bool(line.strip(" ,;\t\n"))
            size += len(line)
            if filled >= SAMPLE_ROWS or (filled >= 8 and size > _SAMPLE_CHARACTERS):
                break
    if not (found := sniff(sample)):
        raise InputError(f"{path} {NO_ROWS}")
    dialect, layout = found
    if layout.problem:
        raise InputError(f"{path}: {layout.problem}")
    if layout.units is None:
        warnings.warn(
            f"{path}: the units do not line up with the columns, so they are not checked. Give "
            "each column one unit, in square brackets, with [-] for none.",
            stacklevel=2,
        )
    return _TextTable(path, encoding, dialect, layout)


def _lines(path: Path, stream: io.TextIOWrapper) -> Iterator[str]:
    while line := stream.readline(limits.MAX_LINE_CHARACTERS):
        if len(line) == limits.MAX_LINE_CHARACTERS:
            raise InputError(
                f"{path} has a line beyond the limit of {limits.MAX_LINE_CHARACTERS:,} "
                "characters. Keep fields this large in an .npz or .h5 file."
            )
        yield line


class _TextTable(Table):
    """Arrow splits regular blocks quickly; the csv module takes those with anything unusual."""

    def __init__(self, path: Path, encoding: str, dialect: Dialect, layout: Layout) -> None:
        super().__init__(path, layout.labels, self._read)
        self.header_row = layout.header_row
        self.row_labels = layout.row_labels
        self.units = layout.units or ()
        self._encoding = encoding
        self._dialect = dialect
        self._layout = layout
        # Semicolons come from the countries where 1.234 is more than a thousand.
        default = "" if dialect.delimiter == ";" else "."
        self._numerals = Numerals(lambda: (block.columns for block in self._read()), default)

    def numbers(self, positions: Sequence[int]) -> dict[int, np.ndarray]:
        if self.whole is self:
            limits.check_bytes(self.path, limits.MAX_TEXT_BYTES)
        return super().numbers(positions)

    def to_numbers(self, position: int, column: pa.Array) -> np.ndarray:
        return self._numerals.parse(position, column)

    def to_identifiers(self, column: pa.Array) -> np.ndarray:
        return text_array(column.to_pylist())

    def _read(self) -> Iterator[Block]:
        size = self.path.stat().st_size
        tail: list[Block] = []
        characters = BLOCK_CHARACTERS * min(1 + len(self.labels) // 500, 16)
        with (
            self.path.open("rb") as raw,
            io.TextIOWrapper(raw, self._encoding, errors="replace") as stream,
        ):
            lines = _lines(self.path, stream)
            number = self._layout.data_row
            for _ in range(number - 1):
                next(lines, "")
            while text := stream.read(characters):
                text = (text + next(lines, "")).removesuffix("\n")
                count = text.count("\n") + 1
                if columns := self._split_regular(text, count):
                    rows = np.arange(number, number + count)
                else:
                    columns, rows, count = self._split_any(text, lines, number)
                number += count
                if len(rows):
                    tail = [*tail[-1:], Block(columns, rows, min(raw.tell() / size, 1.0))]
                    yield tail[-1]
        if tail:
            ends = (
                [cell for block in tail for cell in block.columns[i][-SAMPLE_ROWS:].to_pylist()]
                for i, column in enumerate(tail[-1].columns)
                if not is_number(column[-1].as_py())
            )
            check_last_row(self.path, tail[-1].rows[-1], ends)

    def _split_regular(self, text: str, count: int) -> list[pa.Array] | None:
        """Split a block in which every line is one complete row; else return None."""
        delimiter = self._dialect.delimiter
        if self._dialect.padded_quotes or text.rpartition("\n")[2].count('"') % 2:
            return None
        if delimiter == SPACES:
            if '"' in text or "#" in text:
                return None
            text = "\n".join(" ".join(line.split()) for line in text.split("\n"))
        data = text.encode()
        names = [str(i) for i in range(len(self.labels))]
        try:
            parsed = pyarrow.csv.read_csv(
                pa.py_buffer(data),
                pyarrow.csv.ReadOptions(
                    column_names=names, use_threads=False, block_size=len(data) + 1
                ),
                pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            )
        except pa.ArrowInvalid:
            return None
        if parsed.num_rows != count:
            return None
        columns = [column.combine_chunks() for column in parsed.columns]
        blank = np.ones(count, dtype=bool)
        for column in columns:
            blank &= arrow.matches(column, r"[^[:alnum:]]*")
            if not blank.any():
                return columns
        return None

    def _split_any(
        self, text: str, following: Iterator[str], first: int
    ) -> tuple[list[pa.Array], np.ndarray, int]:
        """Split a block row by row, reading on into `following` if it ends inside quotes."""
        lines = [f"{line}\n" for line in text.split("\n")]
        kept, numbers, consumed = [], [], 0
        try:
            for (number, cells), consumed in self._dialect.rows(
                chain(lines, following), first, True
            ):
                if not is_blank(cells) and not self._is_comment(cells):
                    kept.append(self._fitted(number, cells))
                    numbers.append(number)
                if consumed >= len(lines):
                    break
        except csv.Error as error:
            raise InputError(
                f"{self.path}, row {first + consumed}: the quotes do not pair up ({error}). "
                "Close the quote or remove it."
            ) from None
        columns = [arrow.from_texts(column) for column in zip(*kept, strict=True)]
        return columns, np.array(numbers), consumed

    def _is_comment(self, cells: list[str]) -> bool:
        """A row that starts with #, unless that could be an identifier (#12) or an error (#N/A)."""
        start = cells[0].lstrip()
        if not start.startswith("#"):
            return False
        if self._dialect.delimiter == SPACES and not start.strip("#"):
            return True
        wordy = start.startswith("# ") or not any(map(is_number, cells))
        return wordy and len(cells) != len(self.labels)

    def _fitted(self, number: int, cells: list[str]) -> list[str]:
        """A row at the table's width. Only empty cells and trailing notes may be over or short."""
        width = len(self.labels)
        if len(cells) == width:
            return cells
        if len(cells) > width and is_blank(cells[width:]):
            return cells[:width]
        if max(self._layout.numeric, default=width) < len(cells) < width:
            return cells + [""] * (width - len(cells))
        if len(cells) < width:
            remedy = (
                f"Fill in what is missing, up to column '{self.labels[-1]}', or remove the row."
            )
        else:
            remedy = "Look for a stray delimiter, a decimal comma or a thousands separator."
        raise InputError(
            f"{self.path}, row {number}: {len(cells)} cells where the table has {width} columns. "
            + remedy
        )
