"""Tell a table's data from the lines among it: comments, the header again, summaries, prose."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from intervalprop.errors import InputError
from intervalprop.files.naming import folded, trimmed
from intervalprop.files.store import Fault
from intervalprop.files.text.header import (
    COMMENT,
    STATISTIC,
    TOTAL,
    TROUBLE,
    Layout,
    Row,
    is_blank,
    is_quantity,
    is_rule,
    uncommented,
)
from intervalprop.files.text.numerals import is_number
from intervalprop.files.units import are_units, is_value

_MOST_REMARKS = 10_000
_BRACKET_LINE = re.compile(r"\)+|\(\(\D.*")


class Body:
    """Judges the rows beneath the header, in their order, and notes the `faults` of those kept."""

    def __init__(self, path: Path, layout: Layout, above: Sequence[Row], spaced: bool) -> None:
        self.faults: dict[int, Fault] = {}
        self.remarks: dict[int, str] = {}  # The lines of text that were passed over.
        self.order: list[int] | None = None  # If the header came again, in another order.
        self.outside = False  # Since the last row of data, a line has ended the table.
        self._path, self._layout, self._spaced = path, layout, spaced
        self._width = len(layout.labels)
        self._above = {_words(cells) for _, cells in above}
        self._ruled = any(is_rule(cells) for n, cells in above if n > (layout.header_row or n))
        self._header = next((_words(cells) for n, cells in above if n == layout.header_row), ())
        self._leading = layout.numeric[0] if layout.numeric else None

    def keeps(self, number: int, cells: list[str]) -> bool:
        if is_blank(cells):
            return False
        if self._is_data(cells):
            self.outside = False
            return True
        if self._is_header_again(number, cells):
            self.outside = True
            return False
        if len(self.remarks) < _MOST_REMARKS:
            self.remarks[number] = " ".join(cells).strip()
        if self._is_comment(cells):
            return False
        if TROUBLE.search(" ".join(cells)) or not self._is_aside(cells):
            self.remarks.pop(number, None)
            return True
        self.outside = True
        return False

    def fitted(self, number: int, cells: list[Any]) -> list[Any]:
        """A row at the table's width. Only empty cells and trailing notes may be over or short."""
        count, width = len(cells), self._width
        if count != width:
            last = max(self._layout.numeric, default=width)
            if count <= last if count < width else not self._is_note(cells[width:]):
                self.faults[number] = self._misfit(cells)
            cells = (cells + [""] * width)[:width]
        return [cells[i] for i in self.order] if self.order else cells

    def _is_data(self, cells: list[str]) -> bool:
        column, start = self._leading, cells[0].lstrip()
        if column is None or column >= len(cells) or not is_quantity(cells[column]):
            return False
        if column and COMMENT.match(start) and self._is_comment(cells):
            return False
        return not (column and self.outside and self._spaced and len(cells) != self._width)

    def _is_comment(self, cells: list[str]) -> bool:
        """A row with a comment mark, unless that could begin an identifier, such as #12."""
        start = cells[0].lstrip()
        if not (mark := COMMENT.match(start)):
            return False
        if self._spaced and mark.end() == len(start):
            return True
        spaced = mark[0].endswith(" ")
        if len(cells) != self._width or is_blank(cells[1:]):
            return spaced or not any(map(is_number, cells))
        return self._leading == 0 and (spaced or start[mark.end() :][:1].isalpha())

    def _is_header_again(self, number: int, cells: list[str]) -> bool:
        words, ours = _words(cells), self._header
        if words == ours:
            self.order = None
        if words in self._above:
            return True
        names = [folded(name) for name in uncommented(cells) if name.strip()]
        labels = list(map(folded, self._layout.labels))
        if sorted(names) == sorted(labels) and len(set(names)) == self._width:
            self.order = list(map(names.index, labels))
            return True
        if not ours or self._leading is None or any(map(is_number, cells)):
            return False
        as_wide = len(words) == len(ours) or len(names) == self._width
        alike = 2 * len(set(words) & set(ours)) >= len(ours) and len(names) > 1
        begins = words[:1] == ours[:1] and (as_wide or self._ruled)
        if COMMENT.match(cells[0].lstrip()) and not as_wide:
            return False
        if alike or begins or (self.outside and self._layout.units and are_units(cells)):
            raise InputError(
                f"{self._path}, row {number}: a table with other columns or units begins here "
                f"({' '.join(cells).strip()[:60]}). Give each table its own file."
            )
        return False

    def _is_aside(self, cells: list[str]) -> bool:
        filled = [text for cell in cells if (text := trimmed(cell))]
        if is_rule(cells) or _BRACKET_LINE.fullmatch(" ".join(filled)):
            return True
        if self._leading is None or self._width == 1 or is_value(filled[0].lstrip("[(")):
            return False
        if self._leading:  # The rows begin with a label, which could be anything.
            return len(filled) == 1 and len(filled[0].split()) > 2
        if TOTAL.fullmatch(filled[0]) or STATISTIC.fullmatch(filled[0]):
            return True
        if not self._spaced:
            return bool(trimmed(cells[0])) and len(filled) == 1 and " " in filled[0]
        if self.outside or len(cells) == self._width:
            return self.outside
        return 2 * sum(map(is_number, filled)) < len(filled) > 1

    def _is_note(self, extra: list[str]) -> bool:
        return is_blank(extra) or (self._spaced and bool(COMMENT.match(extra[0])))

    def _misfit(self, cells: list[str]) -> Fault:
        problem = f"{len(cells)} cells where the table has {self._width} columns"
        if len(cells) < self._width:
            last = self._layout.labels[-1]
            remedy = f"Fill in what is missing, up to column '{last}', or remove the row."
            return Fault("short", problem, remedy)
        remedy = "Look for a stray delimiter, a decimal comma or a thousands separator."
        wordy = not all(is_number(cell) for cell in cells[self._width - 1 :] if cell.strip())
        return Fault("wordy" if wordy else "long", problem, remedy)


def closing_faults(numbers: Sequence[int], columns: Sequence[list[str]]) -> dict[int, Fault]:
    """Closing rows of totals, which would pass for more runs.

    `columns` hold the text of the table's last rows; a word that recurs in them is a category.
    """
    faults: dict[int, Fault] = {}
    for cells in columns:
        words = [cell.strip() for cell in cells]
        start = len(words)
        while start and words.count(word := words[start - 1]) == 1:
            if not (TOTAL.fullmatch(word) or STATISTIC.fullmatch(word)):
                break
            start -= 1
        if any(map(TOTAL.fullmatch, words[start:])):
            for number, word in zip(numbers[start:], words[start:], strict=True):
                problem = f"'{word}' looks like a summary of the rows above it"
                faults[number] = Fault(
                    "summary", problem, "Remove the row, or rename it if it is data."
                )
    return faults


def is_cut_off(cells: Sequence[str]) -> bool:
    """Whether the last of a column's cells, with no line end after it, lacks digits."""
    lengths = [len(cell.strip().lstrip("+-")) for cell in cells[:-1] if is_number(cell)]
    last = cells[-1].strip().lstrip("+-")
    if re.fullmatch(r"[\d.,]+[eE][-+]?", last):
        return True
    if len(lengths) < 5 or min(lengths) < 6 or not is_number(last):
        return False
    if all("e" in cell.lower() for cell in cells[:-1]) and "e" not in last.lower():
        return True
    return len(last) < min(lengths) - (len(set(lengths)) > 1)


def _words(cells: list[str]) -> tuple[str, ...]:
    return tuple(" ".join(map(trimmed, uncommented(cells))).casefold().split())
