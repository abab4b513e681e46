"""A store of columns that arrive in blocks of rows."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from intervalprop.errors import InputError
from intervalprop.files import limits
from intervalprop.files.naming import trimmed
from intervalprop.files.store import (
    BadValueError,
    Fault,
    Reading,
    Readings,
    Store,
    decoded,
    finite_floats,
    floats,
)


@dataclass(frozen=True)
class Block:
    """Consecutive rows: sliceable columns, the user's row numbers, and the share of file done."""

    columns: Sequence[Any]
    rows: np.ndarray
    done: float
    faults: dict[int, Fault] = field(default_factory=dict)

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
        self._blocks = blocks
        self._declared_rows = declared_rows
        limits.check_columns(path, len(self.labels))
        if (longest := max(map(len, self.labels), default=0)) > limits.MAX_NAME_CHARACTERS:
            raise InputError(
                f"{path}: a column's name of {longest:,} characters is beyond the limit of "
                f"{limits.MAX_NAME_CHARACTERS:,}. Look for a quote that is never closed."
            )

    def blocks(self) -> Iterator[Block]:
        """The blocks, if no row has a fault."""
        for block in self._blocks():
            for row, (kind, problem, remedy) in sorted(block.faults.items()):
                if kind != "doubtful":
                    raise InputError(f"{self.path}, row {row}: {problem}. {remedy}")
            yield block

    def to_numbers(self, position: int, column: Any) -> np.ndarray:
        """One block of a column as finite floats, or `BadValueError`."""
        return finite_floats(column)

    def to_identifiers(self, column: Any) -> np.ndarray | None:
        """One block of a column as the user wrote it, if it has one value per row."""
        return decoded(column) if column.ndim == 1 and column.dtype.kind != "V" else None

    def to_reading(self, position: int, column: Any) -> Reading:
        """One block of a column, whatever it holds."""
        try:
            return Reading(self.to_numbers(position, column))
        except BadValueError:
            cells = self.to_identifiers(column)
        if cells is None:
            return Reading(self._row_by_row(position, column))
        if cells.dtype.kind == "f":
            return Reading(floats(cells))
        from intervalprop.files.text.numerals import are_finite

        words = np.array([str(cell).strip() for cell in cells.tolist()], dtype=object)
        values, good = np.full(len(words), np.nan), np.flatnonzero(are_finite(words.tolist()))
        try:
            values[good] = self.to_numbers(position, column.take(good)) if len(good) else 0
        except BadValueError as bad:
            raise BadValueError((int(good[bad.index[0]]),), str(bad)) from None
        words[good] = ""
        return Reading(values, words)

    def _row_by_row(self, position: int, column: Any) -> np.ndarray:
        """Arrays, of which those with a bad value or of another shape than most become NaN."""
        rows = {}
        for row in range(len(column)):
            with suppress(BadValueError):
                rows[row] = self.to_numbers(position, column[row : row + 1])[0]
        shapes = Counter(values.shape for values in rows.values())
        shape = shapes.most_common(1)[0][0] if shapes else self.to_numbers(position, column).shape
        result = np.full((len(column), *shape), np.nan)
        for row, values in rows.items():
            if values.shape == shape:
                result[row] = values
        return result

    def readings(self, positions: Sequence[int]) -> Readings:
        limits.check_values(self.path, self._declared_rows * len(positions))
        pieces: dict[int, list[Reading]] = {position: [] for position in positions}
        rows, faults, count = [np.empty(0, int)], dict[int, Fault](), 0
        for block in self._blocks():
            rows.append(block.rows)
            faults |= block.faults
            for position, found in pieces.items():
                found.append(self._reading(position, block))
                count += found[-1].values.size
            limits.check_values(self.path, count)
        entries = {p: self._joined(p, pieces.pop(p)) for p in list(pieces)}
        return Readings(entries, np.concatenate(rows), faults)

    def _reading(self, position: int, block: Block) -> Reading:
        try:
            return self.to_reading(position, block.columns[position])
        except BadValueError as bad:
            place = self._cell(position, block.rows[bad.index[0]], bad.index[1:])
            cells = self.to_identifiers(block.columns[position])
            words = None if cells is None else cells.astype(str).astype(object)
            return Reading(np.full(len(block.rows), np.nan), words, f"{place}: {bad}")

    def _joined(self, position: int, pieces: list[Reading]) -> Reading:
        problem = next((piece.problem for piece in pieces if piece.problem), "")
        if len({piece.values.shape[1:] for piece in pieces}) > 1:
            differs = f"{self.path}: the rows of '{self.labels[position]}' differ in length."
            return Reading(np.empty(0), problem=problem or differs)
        words = None
        if any(piece.words is not None for piece in pieces):
            words = np.concatenate(
                [
                    np.full(len(it.values), "", object) if it.words is None else it.words
                    for it in pieces
                ]
            )
        values = np.concatenate([piece.values for piece in pieces] or [np.empty(0)])
        return Reading(values, words, problem)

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
        chunk._blocks = lambda: blocks
        chunk._declared_rows = 0
        return chunk
