"""Parquet tables. A column of equally long lists is an array."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from intervalprop.files.store import (
    TOO_LONG,
    BadValueError,
    Block,
    TableStore,
    finite_floats,
    first,
    text_array,
)
from intervalprop.files.text.numerals import EMPTY, Numerals

_BLOCK_VALUES = 1_000_000


def table(path: Path) -> TableStore:
    return _Parquet(path)


class _Parquet(TableStore):
    def __init__(self, path: Path) -> None:
        with pq.ParquetFile(path) as file:
            schema, rows = file.schema_arrow, file.metadata.num_rows
        super().__init__(path, schema.names, self._read, declared_rows=rows)
        self.row_labels = frozenset(
            i for i, name in enumerate(schema.names) if name.startswith("__index_level_")
        )
        self._numerals = Numerals(self._texts, ".")

    def _read(self) -> Iterator[Block]:
        with pq.ParquetFile(self.path, buffer_size=1 << 16, pre_buffer=False) as file:
            meta = file.metadata
            values = sum(
                meta.row_group(group).column(column).num_values
                for group in range(meta.num_row_groups)
                for column in range(meta.num_columns)
            )
            start = 0
            rows = max(1, _BLOCK_VALUES * meta.num_rows // max(values, 1))
            for batch in file.iter_batches(rows, use_threads=False):
                columns = [
                    column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
                    for column in batch.columns
                ]
                stop = start + batch.num_rows
                yield Block(columns, np.arange(start, stop) + 1, stop / meta.num_rows)
                start = stop

    def _texts(self) -> Iterator[list[pa.Array]]:
        nothing = pa.array([""])
        for block in self._read():
            yield [c.fill_null("") if _is_text(c.type) else nothing for c in block.columns]

    def to_numbers(self, position: int, column: pa.Array) -> np.ndarray:
        shape: tuple[int, ...] = (len(column),)
        while True:
            if column.null_count:
                missing = column.is_null().to_numpy(zero_copy_only=False)
                raise BadValueError(first(missing.reshape(shape)), EMPTY)
            if isinstance(column, pa.FixedShapeTensorArray):
                return finite_floats(column.to_numpy_ndarray())
            if not isinstance(column, pa.ListArray | pa.LargeListArray | pa.FixedSizeListArray):
                break
            lengths = pc.list_value_length(column).to_numpy().reshape(shape)
            length = int(lengths.flat[0]) if lengths.size else 0
            if (lengths != length).any():
                raise BadValueError(
                    first(lengths != length), "its length differs from that in earlier rows."
                )
            column, shape = column.flatten(), (*shape, length)
        if pa.types.is_decimal(column.type):
            decimals = column.to_pylist()
            changed = np.array([value == int(value) != float(value) for value in decimals])
            if changed.any():
                reason = f"{decimals[changed.argmax()]} {TOO_LONG}"
                raise BadValueError(first(changed.reshape(shape)), reason)
            return np.array(decimals, dtype=np.float64).reshape(shape)
        if _is_text(column.type) and len(shape) == 1:
            return self._numerals.parse(position, column)
        return finite_floats(column.to_numpy(zero_copy_only=False).reshape(shape))

    def to_identifiers(self, column: pa.Array) -> np.ndarray | None:
        kind = column.type
        if pa.types.is_nested(kind) or isinstance(column, pa.FixedShapeTensorArray):
            return None
        whole = pa.types.is_integer(kind) or pa.types.is_boolean(kind)
        if pa.types.is_floating(kind) or (whole and not column.null_count):
            return column.to_numpy(zero_copy_only=False)
        cells = ["" if cell is None else cell for cell in column.to_pylist()]
        return np.array(cells, dtype=object) if whole else text_array(list(map(str, cells)))


def _is_text(kind: pa.DataType) -> bool:
    return pa.types.is_string(kind) or pa.types.is_large_string(kind)
