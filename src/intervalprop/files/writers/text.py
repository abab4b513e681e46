"""CSV and TSV output, in UTF-8 with decimal points."""

import csv
import io
import math
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from intervalprop.files import limits
from intervalprop.files.naming import column_labels
from intervalprop.files.text.numerals import from_numbers, from_texts
from intervalprop.files.writers.writer import Writer

_BLOCK_VALUES = 1_000_000


class TextWriter(Writer):
    """Text is quoted but never altered: an identifier must still match its source."""

    def __init__(self, path: Path, scratch: Path) -> None:
        super().__init__(path, scratch)
        self._delimiter = "\t" if path.suffix.lower() == ".tsv" else ","
        self._stream = scratch.open("wb")
        self._labels: list[str] = []

    def _start(self) -> None:
        limits.check_columns(self.path, sum(map(math.prod, self._shapes.values())))
        self._labels = column_labels(self._shapes)
        header = io.StringIO()
        csv.writer(header, delimiter=self._delimiter, lineterminator="\n").writerow(self._labels)
        self._stream.write(header.getvalue().encode(errors="replace"))

    def _write(self, arrays: dict[str, np.ndarray], rows: int) -> None:
        step = max(1, _BLOCK_VALUES // len(self._labels))
        options = pyarrow.csv.WriteOptions(include_header=False, delimiter=self._delimiter)
        for start in range(0, rows, step):
            parts = [values[start : start + step] for values in arrays.values()]
            columns = [_cells(column) for part in parts for column in part.reshape(len(part), -1).T]
            batch = pa.RecordBatch.from_arrays(columns, names=self._labels)
            pyarrow.csv.write_csv(batch, self._stream, options)

    def _finish(self) -> None:
        self._stream.flush()

    def _close(self) -> None:
        self._stream.close()


def _cells(column: np.ndarray) -> pa.Array:
    if column.dtype.kind == "f":  # The shortest text for a float32 reads back as another float64.
        return from_numbers(column.astype(np.float64))
    if column.dtype.kind == "b":
        return from_numbers(column.astype(np.uint8)).cast(pa.bool_())
    if column.dtype.kind in "iu":
        return from_numbers(column)
    return from_texts([str(cell) for cell in column.tolist()])
