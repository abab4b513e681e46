"""Turn cells of text into numbers, refusing any that could be read in two ways.

Arrays pass between NumPy and Arrow by their buffers, since Arrow's own conversions import pandas,
which takes longer than reading a small file.
"""

import datetime
import re
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from intervalprop.files.naming import narrow
from intervalprop.files.store import (
    EXACT_INTEGERS,
    TOO_LONG,
    BadValueError,
    Block,
    TableStore,
    finite_floats,
    text_array,
)

# These patterns are valid for both Python and Arrow.
_SIGN = "[-+\u2212]?"
_EXPONENT = f"(?:[eEdD]{_SIGN}[0-9]+)?"
_PLAIN = rf"{_SIGN}(?:[0-9]+\.?[0-9]*|\.[0-9]+|[0-9]*,[0-9]+){_EXPONENT}"
_GAPS = "' \u2019\xa0\u202f\u2009"
_GROUPED = rf"{_SIGN}[0-9]{{1,3}}(?:[.,_{_GAPS}][0-9]{{2,3}})+(?:[.,][0-9]+)?"
# Fortran drops the E before an exponent of three digits. With few decimals, that is a range.
_NO_E = rf"{_SIGN}[0-9]?\.[0-9]{{2,}}[-+][123][0-9]{{2}}"
_SURELY_NO_E = _NO_E.replace("{2,}", "{4,}")
_SPECIAL = f"(?i:{_SIGN}(?:nan|inf|infinity))"
_NUMBER = re.compile(f"{_PLAIN}|{_GROUPED}|{_SURELY_NO_E}|{_SPECIAL}|(?i:true|false)")
_MARKS = {".": "point", ",": "comma"}

EMPTY = "the cell is empty. Fill it in or remove the row."


def is_number(cell: str) -> bool:
    """Whether a cell is meant as a number, even if it is one that will be refused."""
    return _NUMBER.fullmatch(narrow(cell).strip()) is not None


def are_finite(cells: Sequence[str]) -> np.ndarray:
    """Which cells are meant as finite numbers."""
    column = _with_exponents(_narrowed(from_texts(cells)))
    meant = matches(column, f"{_PLAIN}|{_GROUPED}|(?i:true|false)")
    return meant > matches(column, r".*[eEdD]\+?0*(?:309|3[1-9][0-9]|[4-9][0-9]{2}|[1-9][0-9]{3,})")


def _thousands(mark: str) -> str:
    """Numbers such as 1,234.5 and 1,234,567, where the mark can only separate thousands."""
    decimals, start = f"[{'.' if mark == ',' else ','}][0-9]+", f"{_SIGN}[1-9][0-9]{{0,2}}"
    return f"{start}(?:(?:[{mark}][0-9]{{3}})+{decimals}|(?:[{mark}][0-9]{{3}}){{2,}})"


def _without(column: pa.Array, marks: str, pattern: str) -> pa.Array:
    """Drop the marks from the cells that match."""
    chosen = pc.match_substring_regex(column, f"^(?:{pattern})$")
    return pc.if_else(chosen, pc.replace_substring_regex(column, f"[{marks}]", ""), column)


def _ambiguous(mark: str) -> str:
    """Numbers such as 1,234, where the mark could be a decimal or a thousands separator."""
    return f"{_SIGN}[1-9][0-9]{{0,2}}[{mark}][0-9]{{3}}"


def _proves(column: pa.Array, mark: str) -> bool:
    """Whether some cell makes sense only if `mark` is the decimal mark."""
    other = "," if mark == "." else "."
    decimal = rf"{_SIGN}(?:[0-9]{{1,3}}(?:[{other}][0-9]{{3}})+|[0-9]*)[{mark}][0-9]+{_EXPONENT}"
    millions = rf"{_SIGN}[1-9][0-9]{{0,2}}(?:[{other}][0-9]{{3}}){{2,}}"
    found = matches(column, rf"\s*(?:{decimal}|{millions})\s*")
    return bool(found.any() and (found > matches(column, rf"\s*{_ambiguous(mark)}\s*")).any())


class Numerals:
    """The parser for one file.

    A cell such as 0,98 or 1.5 speaks for itself. One such as 1,234 takes its meaning from the rest
    of its column, or else the rest of the file, so the result never depends on the chunk size.
    """

    def __init__(
        self, blocks: Callable[[], Iterable[Sequence[pa.Array]]], default: str, delimiter: str = ""
    ) -> None:
        """`default` is the decimal mark of a file that shows none, or "" for no assumption."""
        self._delimiter = delimiter
        self._blocks = blocks
        self._default = default

    def parse(self, position: int, column: pa.Array) -> np.ndarray:
        """Finite floats from part of the column at `position`, or `BadValueError`."""
        try:
            values, marks = to_floats(column), "."
        except pa.ArrowInvalid:
            column = _ungrouped(_with_exponents(pc.utf8_trim_whitespace(_narrowed(column))))
            values, marks = to_floats(_standardised(column)), ".,"
        for mark in marks:
            doubtful = matches(column, _ambiguous(mark))
            if doubtful.any() and self._decimal_marks(position) != {mark}:
                if self._separates_thousands(position, mark):
                    return self.parse(position, _without(column, mark, _ambiguous(mark)))
                row = int(doubtful.argmax())
                cell = column[row].as_py()
                raise BadValueError(
                    (row,),
                    f"'{cell}' is ambiguous: the {_MARKS[mark]} could be a decimal mark or a "
                    f"thousands separator. Write {cell}0 or {cell.replace(mark, '')}, and save "
                    "the file without thousands separators.",
                )
        finite_floats(values)
        if (large := np.abs(values) >= EXACT_INTEGERS).any():
            for row in np.flatnonzero(large & matches(column, f"{_SIGN}[0-9]+")).tolist():
                cell = column[row].as_py()
                if int(cell.replace("\u2212", "-")) != int(values[row]):
                    raise BadValueError((row,), f"{cell} {TOO_LONG}")
        return values

    def _separates_thousands(self, position: int, mark: str) -> bool:
        # No program that wrote 1.260 for a decimal would write 794 in the same column.
        is_ruled_out = any(self._proofs.values()) and not self._proofs[mark]
        if is_ruled_out and (mark == self._delimiter or position in self._hundreds[mark]):
            return True
        return position in self._groupings[mark] - self._proofs[mark]

    def _decimal_marks(self, position: int) -> set[str]:
        in_file = {mark for mark, columns in self._proofs.items() if columns}
        in_column = {mark for mark in in_file if position in self._proofs[mark]}
        return in_column or in_file or {self._default}

    @cached_property
    def _proofs(self) -> dict[str, set[int]]:
        """For each decimal mark, the columns that show it beyond doubt anywhere in the file."""
        return self._showing(_proves)

    @cached_property
    def _groupings(self) -> dict[str, set[int]]:
        """For each mark, the columns in which it separates thousands beyond doubt."""
        return self._showing(lambda column, mark: matches(column, _thousands(mark)).any())

    @cached_property
    def _hundreds(self) -> dict[str, set[int]]:
        """The columns that have a whole number just below those that need a separator."""
        return self._showing(lambda column, _: matches(column, f"{_SIGN}[1-9][0-9]{{2}}").any())

    def _showing(self, shows: Callable[[pa.Array, str], Any]) -> dict[str, set[int]]:
        proofs: dict[str, set[int]] = {mark: set() for mark in _MARKS}
        for columns in self._blocks():
            for position, column in enumerate(columns):
                for mark, proven in proofs.items():
                    if position not in proven and shows(column, mark):
                        proven.add(position)
        return proofs


def _narrowed(column: pa.Array) -> pa.Array:
    if not matches(column, ".*[\uff01-\uff5e].*").any():
        return column
    return from_texts([narrow(cell) for cell in column.to_pylist()])


def _with_exponents(column: pa.Array) -> pa.Array:
    """`1.626-112` as `1.626e-112`, if its digits or the other cells show that Fortran wrote it."""
    if not matches(column, _NO_E).any():
        return column
    pattern = _NO_E if matches(column, r".*[0-9][ED][-+][0-9][0-9]").any() else _SURELY_NO_E
    chosen = pc.match_substring_regex(column, f"^(?:{pattern})$")
    return pc.if_else(chosen, pc.replace_substring_regex(column, "([-+]...)$", r"e\1"), column)


def _ungrouped(column: pa.Array) -> pa.Array:
    """Drop the separators of thousands that can be nothing else."""
    if not matches(column, f".*[0-9](?:[{_GAPS}]|[.,][0-9]{{3}}[.,])[0-9].*").any():
        return column
    for mark in _MARKS:
        column = _without(column, mark, _thousands(mark))
    spaced = f"{_SIGN}[1-9][0-9]{{0,2}}(?:[{_GAPS}][0-9]{{3}})+(?:[.,][0-9]+)?"
    return _without(column, _GAPS, spaced)


def _standardised(column: pa.Array) -> pa.Array:
    """Respell decimal commas, Fortran exponents, typographic minus signs and truth values."""
    valid = matches(column, f"{_PLAIN}|{_SPECIAL}")
    if not valid.all():
        valid = valid | matches(column, "(?i:true|false)")
        if not valid.all():
            row = int(valid.argmin())
            raise BadValueError((row,), complaint(column[row].as_py()))
        column = pc.replace_substring(pc.ascii_lower(column), "true", "1")
        column = pc.replace_substring(column, "false", "0")
    text = column.buffers()[2].to_pybytes()
    for old, new in ((",", "."), ("D", "e"), ("d", "e"), ("\u2212", "-")):
        if old.encode() in text:
            column = pc.replace_substring(column, old, new)
    return column


def complaint(cell: str) -> str:
    if not cell:
        return EMPTY
    shown = repr(cell if len(cell) <= 40 else cell[:40] + "...")
    if re.fullmatch(_GROUPED, cell):
        return f"{shown} seems to have thousands separators. Save the numbers without them."
    if cell.startswith("="):
        return (
            f"the formula {shown} has no saved result. Open the file in a spreadsheet program, "
            "recalculate it and save it."
        )
    return (
        f"{shown} is not a number. Correct it or remove the row. (Units go in a row beneath "
        "the header, in square brackets.)"
    )


class TextCells(TableStore):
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


class MixedCells(TableStore):
    """One block of `mixed_column`s. Numbers stored as text are parsed like those in a text file."""

    def __init__(self, path: Path, labels: Iterable[str], block: Block) -> None:
        super().__init__(path, labels, lambda: [block] if len(block.rows) else [])
        self._numerals = Numerals(lambda: [list(map(_texts_in, block.columns))], ".")

    def to_numbers(self, position: int, column: np.ndarray) -> np.ndarray:
        if column.dtype.kind not in "UO":
            return finite_floats(column)
        values = np.array(self._numerals.parse(position, _texts_in(column)))
        for row, cell in enumerate(column.tolist()):
            if isinstance(cell, int | float):
                values[row] = cell
        return finite_floats(values)

    def to_identifiers(self, column: np.ndarray) -> np.ndarray | None:
        return column


def mixed_column(cells: list[Any]) -> np.ndarray:
    """Numbers if all cells are, text if none is, and otherwise objects of both kinds."""
    cells = [cell if isinstance(cell, int | float) else cell_text(cell) for cell in cells]
    kinds = set(map(type, cells))
    if kinds <= {str}:
        return text_array(cells)
    plain = kinds == {bool} or kinds <= {int, float}
    large = any(type(cell) is int and abs(cell) >= EXACT_INTEGERS for cell in cells)
    return np.array(cells, dtype=None if plain and not large else object)


def cell_text(cell: Any) -> str:
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return cell.date().isoformat()
    return "" if cell is None else str(cell)


def _texts_in(column: np.ndarray) -> pa.Array:
    """The cells that need parsing, with 0 standing in for those that are already floats."""
    cells = column.tolist() if column.dtype.kind in "UO" else [0]
    return from_texts(["0" if isinstance(cell, float) else str(cell) for cell in cells])


def from_texts(texts: Sequence[str]) -> pa.Array:
    encoded = [text.encode(errors="replace") for text in texts]
    offsets = np.zeros(len(encoded) + 1, dtype=np.int64)
    np.cumsum(np.fromiter(map(len, encoded), np.int64, len(encoded)), out=offsets[1:])
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.large_string(), len(encoded), buffers)


def from_numbers(values: np.ndarray) -> pa.Array:
    values = np.ascontiguousarray(values, dtype=values.dtype.newbyteorder("="))
    kind = pa.from_numpy_dtype(values.dtype)
    return pa.Array.from_buffers(kind, len(values), [None, pa.py_buffer(values)])


def to_floats(column: pa.Array) -> np.ndarray:
    """Parse text with correct rounding, or raise `ArrowInvalid`."""
    floats = pc.cast(column, pa.float64())
    return np.frombuffer(floats.buffers()[1], np.float64, len(floats), 8 * floats.offset)


def matches(column: pa.Array, pattern: str) -> np.ndarray:
    """Which cells match `pattern` from end to end."""
    found = pc.cast(pc.match_substring_regex(column, f"^(?:{pattern})$"), pa.uint8())
    return np.frombuffer(found.buffers()[1], np.bool_, len(found), found.offset)
