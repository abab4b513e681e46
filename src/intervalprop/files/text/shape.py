"""Judge a row at the top of a table by the columns that the data fill."""

import re
from dataclasses import dataclass

from intervalprop.files.text.lines import (
    TROUBLE,
    Row,
)
from intervalprop.files.text.numerals import is_number
from intervalprop.files.text.ranges import is_range
from intervalprop.files.text.roles import is_role
from intervalprop.files.units import are_dashes, are_units, is_value

_UNIT = re.compile(r"[\[(]")
# COMSOL does not quote the commas in `T (K) @ t=0, p=1`.
_QUALIFIER = re.compile(r"[^\W\d][\w.]*(=|: )\S")
_INTRO = re.compile(r"(columns?|cols|fields|variables|names|header):?", re.IGNORECASE)


@dataclass(frozen=True)
class Shape:
    """The columns that the data rows fill, against which the rows above them are judged."""

    width: int
    used: list[int]
    numeric: list[int]
    spaced: bool
    indexed: bool = False  # The first column counts the rows, and the header may leave it out.

    def names(self, cells: list[str], comment_length: int) -> list[str]:
        """A row as a header: without its comment sign, and with `x [m]` as one name."""
        names = [cells[0][comment_length:], *cells[1:]]
        if not names[0] and comment_length:
            names = names[1:] if self.spaced and len(names) > self.width else cells
        if (
            self.spaced
            and comment_length
            and len(names) > self.width
            and _INTRO.fullmatch(names[0])
        ):
            names = names[1:]
        if self.indexed and not comment_length and len(names) == self.width - 1:
            return ["", *names] if all(map(is_name, names)) else names
        if len(names) <= self.width:
            return names
        continues, gap = (_UNIT, " ") if self.spaced else (_QUALIFIER, ", ")
        joined = names[:1]
        for name in names[1:]:
            if continues.match(name):
                joined[-1] += gap + name
            else:
                joined.append(name)
        return joined

    def is_header(self, cells: list[str]) -> bool:
        if self.spaced and (len(cells) != self.width or cells[0].endswith(":")):
            return False
        first = 0 if cells[0] else 1
        over_numbers = _at(cells, [i for i in self.numeric if i >= first] or self.used[first:])
        over_used = _at(cells, [i for i in self.used if i >= first])
        return _most([is_name(cell) for cell in over_numbers]) and _most(list(map(bool, over_used)))

    def is_title(self, upper: Row, lower: Row) -> bool:
        """Whether the upper of two rows that could each be the header is only a title."""
        names = [name for name in lower[1] if name]
        if len(set(names)) < len(names) or any(map(is_value, names)):
            return False
        fuller = len(names) > sum(map(bool, upper[1]))
        apart = lower[0] > upper[0] + 1
        return self.spaced or fuller or apart or (_is_prose(upper[1]) and not _is_prose(names))

    def is_description(self, cells: list[str]) -> bool:
        """Whether a row beneath the header says in words what the columns hold."""
        words = _at(cells, self.numeric)
        distinct = len(set(words)) == len(words) > 1 and all(map(is_name, words))
        return distinct and _is_prose(words) and not TROUBLE.search(" ".join(words))

    def is_units(self, cells: list[str]) -> bool:
        aligned = not self.spaced or len(cells) == self.width
        return are_dashes(cells) or are_units(_at(cells, self.numeric) if aligned else cells)

    def by_column(self, units: list[str]) -> list[str] | None:
        """Spaces cannot mark an empty cell, so a short row may pass over the columns of text."""
        if not self.spaced:
            return units
        units = re.findall(r"\[[^\]]*\]|\([^)]*\)|\S+", " ".join(units))
        if len(units) == self.width:
            return units
        if len(units) != len(self.numeric):
            return None
        known = dict(zip(self.numeric, units, strict=True))
        return [known.get(i, "") for i in range(self.width)]

    def is_data(self, cells: list[str], strictly: bool = False) -> bool:
        if self.spaced and (len(cells) != self.width or (strictly and len(cells[0]) == 1)):
            return False
        over_numbers = _at(cells, self.numeric)
        if strictly:
            return 2 * sum(map(is_number, over_numbers)) >= len(over_numbers)
        return _most([is_value(cell) or is_range(cell) for cell in over_numbers])


def _at(cells: list[str], columns: list[int]) -> list[str]:
    return [cells[i] if i < len(cells) else "" for i in columns]


def _most(flags: list[bool]) -> bool:
    return 2 * sum(flags) > len(flags)


def is_name(cell: str) -> bool:
    if is_role(cell) or is_range(cell):
        return is_role(cell)
    return any(map(str.isalpha, cell)) and (
        not is_value(cell) or bool(re.search(r"\d.*[^\W\d]{2}", cell[:200]))
    )


def _is_prose(cells: list[str]) -> bool:
    return any(" " in cell for cell in cells)
