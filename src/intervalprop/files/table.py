"""A store of columns that arrive in blocks of rows."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from intervalprop.errors import InputError
from intervalprop.files import limits
from intervalprop.files.naming import trimmed
from intervalprop.files.store import BadValueError, Store, decoded, finite_floats


@dataclass(frozen=True)
class Block:
    """Consecutive rows: sliceable columns, the user's row numbers, and the share of file done."""

    columns: Sequence[Any]
    rows: np.ndarray
    done: float

    def cut(self, start: int, stop: int) -> "Block":
        if start == 0 and stop == len(self.rows):
            return self
        columns = [column[start:stop] for column in self.columns]
        return Block(columns, self.rows[start:stop], self.done)


class Table(Store):
    """A table of NumPy columns. Formats with other columns override the two conversions.

    A column whose label is empty is ignored.
    """

    is_table = True

    def __init__(
        self,
        path: Path,
        labels: Iterable[str],
        blocks: Callable[[], Iterable[Block]],
        declared_rows: int = 0,
    ) -> None:
        self.path = path
        self.labels = [trimmed(label) for label in labels]
        self.whole = self
        self.blocks = blocks
        self._declared_rows = declared_rows
        limits.check_columns(path, len(self.labels))

    def to_numbers(self, position: int, column: Any) -> np.ndarray:
        """One block of a column as finite floats, or `BadValueError`."""
        return finite_floats(column)

    def to_identifiers(self, column: Any) -> np.ndarray | None:
        """One block of a column as the user wrote it, if it has one value per row."""
        return decoded(column) if column.ndim == 1 and column.dtype.kind != "V" else None

    def numbers(self, positions: Sequence[int]) -> dict[int, np.ndarray]:
        limits.check_values(self.path, self._declared_rows * len(positions))
        pieces: dict[int, list[np.ndarray]] = {position: [] for position in positions}
        count = 0
        for block in self.blocks():
            for position, found in pieces.items():
                try:
                    found.append(self.to_numbers(position, block.columns[position]))
                    if found[-1].shape[1:] != found[0].shape[1:]:
                        raise BadValueError((0,), "its length differs from that in earlier rows.")
                except BadValueError as bad:
                    place = self._cell(position, block.rows[bad.index[0]], bad.index[1:])
                    raise InputError(f"{place}: {bad}") from None
                count += found[-1].size
            limits.check_values(self.path, count)
        return {p: np.concatenate(pieces.pop(p) or [np.empty(0)]) for p in list(pieces)}

    def identifiers(self, positions: Sequence[int], rows: int) -> dict[int, np.ndarray]:
        pieces: dict[int, list[np.ndarray]] = {position: [] for position in positions}
        for block in self.blocks() if positions else ():
            for position, found in pieces.items():
                if (values := self.to_identifiers(block.columns[position])) is not None:
                    found.append(values)
        return {
            position: np.concatenate(found)
            for position, found in pieces.items()
            if found and sum(map(len, found)) == rows
        }

    def chunks(self, positions: Sequence[int], rows: int) -> Iterator[tuple[Store, float]]:
        held: list[Block] = []
        count, done = 0, 0.0
        for block in self.blocks():
            start, size, before = 0, len(block.rows), done
            while start < size:
                if count == rows:  # Held back until now, so that the last chunk reports 1.
                    yield self._of(held), done
                    held, count = [], 0
                stop = min(size, start + rows - count)
                held.append(block.cut(start, stop))
                count, start = count + stop - start, stop
                done = before + (block.done - before) * stop / size
        if held:
            yield self._of(held), 1.0

    def place(self, position: int, index: tuple[int, ...]) -> str:
        row = index[0]
        for block in self.blocks():
            if row < len(block.rows):
                return self._cell(position, block.rows[row], index[1:])
            row -= len(block.rows)
        raise InputError(f"{self.path} changed while it was being read. Try again.")

    def _cell(self, position: int, row: int, element: tuple[int, ...]) -> str:
        within = f", element {list(element)}" if element else ""
        return f"{self.path}, row {row}, column '{self.labels[position]}'{within}"

    def _of(self, blocks: list[Block]) -> "Table":
        chunk = copy(self)
        chunk.blocks = lambda: blocks
        chunk._declared_rows = 0
        return chunk
