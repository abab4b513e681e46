"""What every format offers to `Source`: labelled entries, addressed by position."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from intervalprop.errors import InputError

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
        raise BadValueError((0,) * values.ndim, f"it holds {held}. Save it as real numbers.")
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
