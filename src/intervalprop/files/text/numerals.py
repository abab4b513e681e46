"""Turn cells of text into numbers, refusing any that could be read in two ways."""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from intervalprop.files.naming import narrow
from intervalprop.files.store import EXACT_INTEGERS, TOO_LONG, BadValueError, finite_floats
from intervalprop.files.text import arrow

# These patterns are valid for both Python and Arrow.
_SIGN = "[-+\u2212]?"
_EXPONENT = f"(?:[eEdD]{_SIGN}[0-9]+)?"
_PLAIN = rf"{_SIGN}(?:[0-9]+\.?[0-9]*|\.[0-9]+|[0-9]*,[0-9]+){_EXPONENT}"
_GAPS = "' \u2019\xa0\u202f\u2009"
_GROUPED = rf"{_SIGN}[0-9]{{1,3}}(?:[.,_{_GAPS}][0-9]{{2,3}})+(?:[.,][0-9]+)?"
_SPECIAL = f"(?i:{_SIGN}(?:nan|inf|infinity))"
_NUMBER = re.compile(f"{_PLAIN}|{_GROUPED}|{_SPECIAL}|(?i:true|false)")
_MARKS = {".": "point", ",": "comma"}

EMPTY = "the cell is empty. Fill it in or remove the row."


def is_number(cell: str) -> bool:
    """Whether a cell is meant as a number, even if it is one that will be refused."""
    return _NUMBER.fullmatch(narrow(cell).strip()) is not None


def are_finite(cells: Sequence[str]) -> np.ndarray:
    """Which cells are meant as finite numbers."""
    column = _narrowed(arrow.from_texts(cells))
    meant = arrow.matches(column, f"{_PLAIN}|{_GROUPED}|(?i:true|false)")
    return meant > arrow.matches(
        column, r".*[eEdD]\+?0*(?:309|3[1-9][0-9]|[4-9][0-9]{2}|[1-9][0-9]{3,})"
    )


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
    found = arrow.matches(column, rf"\s*(?:{decimal}|{millions})\s*")
    return bool(found.any() and (found > arrow.matches(column, rf"\s*{_ambiguous(mark)}\s*")).any())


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
            values, marks = arrow.to_floats(column), "."
        except pa.ArrowInvalid:
            column = _ungrouped(pc.utf8_trim_whitespace(_narrowed(column)))
            values, marks = arrow.to_floats(_standardised(column)), ".,"
        for mark in marks:
            doubtful = arrow.matches(column, _ambiguous(mark))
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
            for row in np.flatnonzero(large & arrow.matches(column, f"{_SIGN}[0-9]+")).tolist():
                cell = column[row].as_py()
                if int(cell.replace("\u2212", "-")) != int(values[row]):
                    raise BadValueError((row,), f"{cell} {TOO_LONG}")
        return values

    def _separates_thousands(self, position: int, mark: str) -> bool:
        if mark == self._delimiter and self._proofs["."] and not self._proofs[","]:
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
        return self._showing(lambda column, mark: arrow.matches(column, _thousands(mark)).any())

    def _showing(self, shows: Callable[[pa.Array, str], Any]) -> dict[str, set[int]]:
        proofs: dict[str, set[int]] = {mark: set() for mark in _MARKS}
        for columns in self._blocks():
            for position, column in enumerate(columns):
                for mark, proven in proofs.items():
                    if position not in proven and shows(column, mark):
                        proven.add(position)
        return proofs


def _narrowed(column: pa.Array) -> pa.Array:
    if not arrow.matches(column, ".*[\uff01-\uff5e].*").any():
        return column
    return arrow.from_texts([narrow(cell) for cell in column.to_pylist()])


def _ungrouped(column: pa.Array) -> pa.Array:
    """Drop the separators of thousands that can be nothing else."""
    if not arrow.matches(column, f".*[0-9](?:[{_GAPS}]|[.,][0-9]{{3}}[.,])[0-9].*").any():
        return column
    for mark in _MARKS:
        column = _without(column, mark, _thousands(mark))
    spaced = f"{_SIGN}[1-9][0-9]{{0,2}}(?:[{_GAPS}][0-9]{{3}})+(?:[.,][0-9]+)?"
    return _without(column, _GAPS, spaced)


def _standardised(column: pa.Array) -> pa.Array:
    """Respell decimal commas, Fortran exponents, typographic minus signs and truth values."""
    valid = arrow.matches(column, f"{_PLAIN}|{_SPECIAL}")
    if not valid.all():
        valid = valid | arrow.matches(column, "(?i:true|false)")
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
