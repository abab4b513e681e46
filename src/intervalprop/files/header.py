"""Find the header and the first data row among the top rows of a text file or a sheet."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from intervalprop.files.naming import trimmed
from intervalprop.files.numerals import is_number
from intervalprop.files.units import are_units, is_value

SAMPLE_ROWS = 200

Row = tuple[int, list[str]]  # The user's row number, and the cells.

_COMMENT = re.compile(r"[#%!]+(?!N/A|DIV/0|VALUE|REF|NUM|NAME)\s*")
_RULE = re.compile(r"[-=_]{3,}[-=_+| ]*")


@dataclass(frozen=True)
class Layout:
    """Where a table's parts are. With a `problem`, the rest is only the nearest guess."""

    labels: list[str]
    header_row: int | None
    data_row: int  # Rows before this one are title, header and units.
    numeric: list[int]  # The columns that hold mostly numbers.
    row_labels: frozenset[int] = frozenset()
    problem: str = ""


def find_layout(sample: Sequence[Row], spaced: bool = False) -> Layout:
    """Lay out non-blank rows. With `spaced` cells, a title splits into words just as a header does.

    Only rows above a header, and units or a ruled line beneath it, are ever passed over.
    """
    rows = [(number, [trimmed(cell) for cell in cells]) for number, cells in sample]
    body = _body(rows)
    width = len(body[0]) if body else max(len(cells) for _, cells in rows)
    used = [i for i in range(width) if not body or any(cells[i] for cells in body)]
    numeric = [i for i in used if _mostly_numbers([cells[i] for cells in body])]
    shape = _Shape(width, used, numeric or used, spaced)

    header: Row | None = None
    commented = has_units = False
    data_row = rows[-1][0] + 1
    skipped: list[Row] = []
    for number, cells in rows:
        comment = _COMMENT.match(cells[0])
        if all(_RULE.fullmatch(cell) for cell in cells if cell) and (
            not header or all(len(cell) > 3 for cell in cells if cell)
        ):
            continue
        names = shape.names(cells, comment.end() if comment else 0)
        if comment and not shape.is_data(cells, strictly=True):
            if header and shape.is_units(names):
                has_units = True
            elif shape.is_header(names) and (commented or not header):
                header, commented = (number, names), True
            elif header and not commented and not spaced and len(cells) >= width:
                data_row = number
                break
        elif (
            header
            and not has_units
            and shape.is_units(cells)
            and not (commented and shape.is_header(names) and _is_prose(header[1]))
        ):
            has_units = True
        elif shape.is_header(names) and (
            not header
            or commented
            or (not has_units and _is_title(header, (number, names), spaced))
        ):
            header, commented, has_units = (number, names), False, False
        elif (header and not commented) or (body and shape.is_data(cells)):
            data_row = number
            break
        else:
            skipped.append((number, cells))

    if header is None:
        labels = [f"c{i + 1}" if i in used or i < max(used) else "" for i in range(width)]
        return Layout(labels, None, data_row, numeric, problem=_unexplained(skipped, shape))
    names = header[1]
    labels = [name or (f"c{i + 1}" if body and i in used else "") for i, name in enumerate(names)]
    index = frozenset([0] if not names[0] else [])  # As pandas and R write their row labels.
    problem = _unexplained([row for row in skipped if row[0] > header[0]], shape)
    return Layout(labels, header[0], data_row, numeric, index, problem)


@dataclass(frozen=True)
class _Shape:
    """The columns that the data rows fill, against which the rows above them are judged."""

    width: int
    used: list[int]
    numeric: list[int]
    spaced: bool

    def names(self, cells: list[str], comment_length: int) -> list[str]:
        """A row as a header: without its comment sign, and with `x [m]` as one name."""
        names = [cells[0][comment_length:], *cells[1:]]
        if not names[0] and comment_length:
            names = names[1:] if self.spaced and len(names) > self.width else cells
        if not self.spaced or len(names) <= self.width:
            return names
        joined = names[:1]
        for name in names[1:]:
            if name.startswith(("[", "(")):
                joined[-1] += f" {name}"
            else:
                joined.append(name)
        return joined

    def is_header(self, cells: list[str]) -> bool:
        if self.spaced and len(cells) != self.width:
            return False
        first = 0 if cells[0] else 1
        over_numbers = _at(cells, [i for i in self.numeric if i >= first] or self.used[first:])
        over_used = _at(cells, [i for i in self.used if i >= first])
        return _most([_is_name(cell) for cell in over_numbers]) and _most(
            list(map(bool, over_used))
        )

    def is_units(self, cells: list[str]) -> bool:
        return are_units(
            cells if self.spaced and len(cells) != self.width else _at(cells, self.numeric)
        )

    def is_data(self, cells: list[str], strictly: bool = False) -> bool:
        if self.spaced and (len(cells) != self.width or (strictly and len(cells[0]) == 1)):
            return False
        test = is_number if strictly else is_value
        return 2 * sum(map(test, _at(cells, self.numeric))) >= len(self.numeric)


def _body(rows: list[Row]) -> list[list[str]]:
    """The rows that are surely data: those with a number, and of the commonest length."""
    body = [cells for _, cells in rows if any(map(is_number, cells))]
    body = [cells for cells in body if not _COMMENT.fullmatch(cells[0].split(" ")[0])] or body
    if not body:
        return []
    width = Counter(len(cells) for cells in reversed(body)).most_common(1)[0][0]
    return [cells for cells in body if len(cells) == width]


def _mostly_numbers(cells: list[str]) -> bool:
    filled = [cell for cell in cells[-20:] if cell] or [cell for cell in cells if cell]
    return bool(filled) and 2 * sum(map(is_number, filled)) >= len(filled)


def _at(cells: list[str], columns: list[int]) -> list[str]:
    return [cells[i] if i < len(cells) else "" for i in columns]


def _most(flags: list[bool]) -> bool:
    return 2 * sum(flags) > len(flags)


def _is_name(cell: str) -> bool:
    return any(map(str.isalpha, cell)) and (
        not is_value(cell) or bool(re.search(r"\d.*[^\W\d]{2}", cell))
    )


def _is_prose(cells: list[str]) -> bool:
    return any(" " in cell for cell in cells)


def _is_title(upper: Row, lower: Row, spaced: bool) -> bool:
    """Whether the upper of two rows that could each be the header is only a title."""
    names = [name for name in lower[1] if name]
    if len(set(names)) < len(names) or any(map(is_value, names)):
        return False
    fuller = len(names) > sum(map(bool, upper[1]))
    apart = lower[0] > upper[0] + 1
    return spaced or fuller or apart or (_is_prose(upper[1]) and not _is_prose(names))


def _unexplained(skipped: list[Row], shape: _Shape) -> str:
    """A complaint about a row above the data that is neither a plain title nor a header."""
    for number, cells in skipped:
        filled = [cell for cell in cells if cell]
        if len(filled) > 1 or is_value(filled[0] if filled else ""):
            return (
                f"row {number} has {len(filled)} entries and is neither a header nor a data row "
                f"for the {len(shape.used)} columns beneath it. Give each column one name, or "
                "start the row with # if it is a title."
            )
    return ""
