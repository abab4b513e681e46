"""What every format offers to `Source`: labelled entries, addressed by position."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from intervalprop.errors import InputError
from intervalprop.files import limits
from intervalprop.files.naming import trimmed

EXACT_INTEGERS = 2**53
NO_ROWS = "has no data rows. Add at least one row of numbers."
TOO_LONG = "is an integer too large to hold exactly. Rescale it, or write it with an exponent."


class Fault(NamedTuple):
    """Why a whole row is unusable.

    A `wordy` row is too long by words, a `long` one by numbers. The file ends within a `cut` row,
    and seems to within a `doubtful` one.
    """

    kind: Literal["short", "long", "wordy", "summary", "cut", "doubtful"]
    problem: str
    remedy: str


@dataclass(frozen=True)
class Reading:
    """An entry as float64, which is not finite where the file has no usable number.

    Attributes:
        words: `[rows]`: the text in such cells, and in those shown as percentages; None if none.
        problem: Why the entry cannot be read as numbers at all, if it cannot.
    """

    values: np.ndarray
    words: np.ndarray | None = None
    problem: str = ""


@dataclass(frozen=True)
class Readings:
    """Entries by position, the user's number for each row of a table, and faults by number."""

    entries: dict[int, Reading]
    rows: np.ndarray | None
    faults: dict[int, Fault]


class Store(ABC):
    """The columns of a table or the arrays of a file, whole or as one chunk of rows."""

    path: Path  # Of a table in memory, only what messages call it.
    labels: list[str]
    is_table: bool
    whole: "Store"
    row_labels: frozenset[int] = frozenset()  # Identifiers only, never variables.
    header_row: int | None = None
    units: Sequence[str] = ()  # The cells of a units row.
    categorical: frozenset[int] = frozenset()  # Declared to be categories, even if of numbers.
    remarks: Mapping[int, str] = {}  # By row, the text among a table's rows, once it was read.
    in_memory = False

    @abstractmethod
    def numbers(self, positions: Sequence[int]) -> dict[int, np.ndarray]:
        """The entries as finite float64 arrays."""

    def unchecked(self, position: int) -> np.ndarray:
        """An entry as it is stored."""
        raise NotImplementedError

    def readings(self, positions: Sequence[int]) -> Readings:
        """The entries, whatever they hold."""
        entries = {}
        for position in positions:
            try:
                if (values := self.unchecked(position)).dtype.kind in "UO" and values.ndim == 1:
                    entries[position] = Reading(np.full(len(values), np.nan), values.astype(object))
                else:
                    entries[position] = Reading(floats(values))
            except InputError as error:
                entries[position] = Reading(np.empty(0), problem=str(error))
            except BadValueError as bad:
                problem = f"{self.place(position, bad.index)}: {bad}"
                entries[position] = Reading(np.empty(0), problem=problem)
        return Readings(entries, None, {})

    @abstractmethod
    def identifiers(self, positions: Sequence[int], rows: int) -> dict[int, np.ndarray]:
        """Those of the entries that have one value per row, unconverted."""

    @abstractmethod
    def chunks(self, positions: Sequence[int], rows: int) -> Iterator[tuple["Store", float]]:
        """Consecutive chunks of at most `rows` rows, each with the share of the file done."""

    @abstractmethod
    def place(self, position: int, index: tuple[int, ...]) -> str:
        """Where the user finds one value of an entry: file, row and column."""


class BadValueError(Exception):
    """One value is unusable. The store that catches this knows where it is in the file."""

    def __init__(self, index: tuple[int, ...], reason: str) -> None:
        super().__init__(reason)
        self.index = index


def check_rows(store: Store, shapes: dict[int, tuple[int, ...]]) -> None:
    """Refuse entries that lack rows or disagree on their number."""
    leader = next(iter(shapes), 0)
    for position, shape in shapes.items():
        label = store.labels[position]
        if not shape:
            raise InputError(f"{store.path}: '{label}' is a single value. Give one for each row.")
        if 0 in shape:
            raise InputError(f"{store.path}: '{label}' {NO_ROWS}")
        if shape[0] != shapes[leader][0]:
            raise InputError(
                f"{store.path}: '{store.labels[leader]}' has {shapes[leader][0]} rows but "
                f"'{label}' has {shape[0]} (shape {shape}). The first axis must count the same "
                "rows in both."
            )


def first(mask: np.ndarray) -> tuple[int, ...]:
    """The index of the first true element."""
    return tuple(int(i) for i in np.unravel_index(np.argmax(mask), mask.shape))


def floats(values: np.ndarray) -> np.ndarray:
    """Like `finite_floats`, but NaN and infinity pass."""
    return (
        np.asarray(values, np.float64, "C") if values.dtype.kind == "f" else finite_floats(values)
    )


def finite_floats(values: np.ndarray) -> np.ndarray:
    """Convert to float64, refusing whatever is not a real number or would change."""
    if values.dtype.kind not in "biuf":
        kind = {"c": "complex numbers", "U": "text", "S": "text", "O": "text", "M": "dates"}
        held = kind.get(values.dtype.kind, f"values of type {values.dtype}")
        hint = ", such as its amplitude" * (values.dtype.kind == "c")
        raise BadValueError((0,) * values.ndim, f"it holds {held}. Save it as real numbers{hint}.")
    converted = np.asarray(values, dtype=np.float64, order="C")
    if values.dtype.kind in "iu":
        large = np.abs(converted) >= EXACT_INTEGERS
        if large.any():
            changed = np.zeros(values.shape, dtype=bool)
            changed[large] = [float(value) != value for value in values[large].tolist()]
            if changed.any():
                raise BadValueError(first(changed), f"{values[first(changed)]} {TOO_LONG}")
    elif not (finite := np.isfinite(converted)).all():
        index = first(~finite)
        kind_of_value = "NaN" if np.isnan(converted[index]) else "infinite"
        raise BadValueError(
            index, f"the value is {kind_of_value}. Give a finite number or remove the row."
        )
    return converted


def text_array(texts: Sequence[str]) -> np.ndarray:
    """An array of text; of objects if one long entry would inflate a fixed-width array."""
    return np.array(texts, dtype=object if max(map(len, texts), default=0) > 256 else str)


def decoded(values: np.ndarray) -> np.ndarray:
    """Byte strings as text; any other array as it is."""
    if values.dtype.kind not in "SO":
        return values
    items = values.tolist()
    if not all(isinstance(item, bytes | str) for item in items):
        return values
    return text_array(
        [v.decode(errors="backslashreplace") if isinstance(v, bytes) else v for v in items]
    )


@contextmanager
def unreadable(path: Path) -> Iterator[None]:
    """Report a failure to read as the file's fault: parsers raise many types on damaged input."""
    try:
        yield
    except (InputError, MemoryError, ImportError, Warning):
        raise
    except PermissionError as error:
        raise InputError(
            f"{path}: permission denied. Check its access rights, and close it in other programs."
        ) from error
    except Exception as error:
        detail = (str(error).splitlines() or [type(error).__name__])[0][:200]
        raise InputError(
            f"{path} cannot be read ({detail}). It is damaged, or not in the format that its "
            "extension names. Save it again."
        ) from error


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


class TableStore(Store):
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

    def _of(self, blocks: list[Block]) -> "TableStore":
        chunk = copy(self)
        chunk._blocks = lambda: blocks
        chunk._declared_rows = 0
        return chunk
