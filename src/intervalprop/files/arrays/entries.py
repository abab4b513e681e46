"""A store of named arrays, whose first axis counts the rows."""

import math
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from intervalprop.errors import InputError
from intervalprop.files import limits
from intervalprop.files.naming import trimmed
from intervalprop.files.store import BadValueError, Store, check_rows, decoded, finite_floats

Pieces = Generator[np.ndarray, None, None]


@dataclass(frozen=True)
class Entry:
    """An array not yet loaded. `pieces(rows)` yields it in slices; a scalar comes in one."""

    name: str
    shape: tuple[int, ...]
    pieces: Callable[[int], Pieces]
    refusal: str = ""  # What the entry holds, if that is never loaded.

    @classmethod
    def of(cls, name: str, values: np.ndarray) -> "Entry":
        return cls(name, values.shape, partial(sliced, values))

    @classmethod
    def refused(cls, name: str, holds: str, shape: tuple[int, ...] = ()) -> "Entry":
        return cls(name, shape, partial(sliced, np.empty(0)), holds)

    def load(self) -> np.ndarray:
        if 0 in self.shape:
            return np.empty(self.shape)
        with closing(self.pieces(self.shape[0] if self.shape else 1)) as pieces:
            return next(pieces)

    def fields(self, dtype: np.dtype) -> list["Entry"]:
        """One entry `name/field` for each field of a structured array; else the entry itself."""

        def pieces(field: str, rows: int) -> Pieces:
            for piece in self.pieces(rows):
                yield np.array(piece[field])

        return [
            Entry(f"{self.name}/{field}", self.shape + dtype[field].shape, partial(pieces, field))
            for field in dtype.names or ()
        ] or [self]


def sliced(values: np.ndarray, rows: int) -> Pieces:
    """An array in slices of `rows` rows."""
    if not values.shape:
        yield values
        return
    for start in range(0, len(values), rows):
        yield values[start : start + rows]


class Arrays(Store):
    """The arrays of a file or folder. A chunk has only the entries that follow the rows."""

    is_table = False

    def __init__(
        self, path: Path, entries: list[Entry], whole: "Arrays | None" = None, start: int = 0
    ) -> None:
        self.path = path
        self.labels = whole.labels if whole else [trimmed(entry.name) for entry in entries]
        self.whole = whole or self
        self._entries = entries
        self._start = start

    def numbers(self, positions: Sequence[int]) -> dict[int, np.ndarray]:
        self._check_loadable(positions)
        limits.check_values(self.path, sum(math.prod(self._entries[p].shape) for p in positions))
        result = {}
        for position in positions:
            try:
                result[position] = finite_floats(self._entries[position].load())
            except BadValueError as bad:
                raise InputError(f"{self.place(position, bad.index)}: {bad}") from None
        return result

    def unchecked(self, position: int) -> np.ndarray:
        """An entry as it is stored, be it text or hold NaN."""
        self._check_loadable([position])
        limits.check_values(self.path, math.prod(self._entries[position].shape))
        return decoded(self._entries[position].load())

    def identifiers(self, positions: Sequence[int], rows: int) -> dict[int, np.ndarray]:
        result = {}
        for position in positions:
            entry = self._entries[position]
            if entry.shape != (rows,):
                continue
            if entry.refusal:
                self._warn_left_out(entry)
            elif (values := decoded(entry.load())).dtype.kind != "V":
                result[position] = values
        return result

    def chunks(self, positions: Sequence[int], rows: int) -> Iterator[tuple[Store, float]]:
        self._check_loadable(positions)
        shapes = {position: self._entries[position].shape for position in positions}
        if not shapes:
            raise InputError(f"{self.path}: name at least one array to read.")
        check_rows(self, shapes)
        total = shapes[positions[0]][0]
        per_row = sum(math.prod(shape[1:]) for shape in shapes.values())
        limits.check_values(self.path, min(rows, total) * per_row)
        with ExitStack() as stack:
            streams = {}
            for position, entry in enumerate(self._entries):
                if entry.shape == (total,) and entry.refusal:
                    self._warn_left_out(entry)
                elif position in shapes or entry.shape == (total,):
                    streams[position] = stack.enter_context(closing(entry.pieces(rows)))
            for start in range(0, total, rows):
                entries = [
                    Entry.of(label, next(streams[position]))
                    if position in streams
                    else Entry.refused(label, "data that was not asked for in this chunk")
                    for position, label in enumerate(self.labels)
                ]
                yield Arrays(self.path, entries, self, start), min(start + rows, total) / total

    def place(self, position: int, index: tuple[int, ...]) -> str:
        where = f"{self.path}, array '{self.labels[position]}'"
        if not index:
            return where
        row = self._start + index[0]
        return f"{where}, row {row + 1} (index {[row, *index[1:]]})"

    def _check_loadable(self, positions: Sequence[int]) -> None:
        for position in positions:
            if (entry := self._entries[position]).refusal:
                raise InputError(
                    f"{self.path}: '{entry.name}' holds {entry.refusal}, which cannot be read. "
                    "Save it as a plain array of real numbers."
                )

    def _warn_left_out(self, entry: Entry) -> None:
        warnings.warn(
            f"{self.path}: '{entry.name}' holds {entry.refusal} and is left out. "
            "To keep it as an identifier, save it as plain text or numbers.",
            stacklevel=2,
        )
