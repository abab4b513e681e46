"""Find the header, the units and the first data row among the top rows of a text or a sheet."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from intervalprop.files import names as spelling
from intervalprop.files.naming import trimmed
from intervalprop.files.text.numerals import is_number
from intervalprop.files.text.ranges import is_distribution, is_range
from intervalprop.files.text.roles import is_role
from intervalprop.files.units import are_dashes, are_units, is_value

SAMPLE_ROWS = 200
_MOST_COMPARED = 1000

_UNIT = re.compile(r"[\[(]")
# COMSOL does not quote the commas in `T (K) @ t=0, p=1`.
_QUALIFIER = re.compile(r"[^\W\d][\w.]*(=|: )\S")
_INTRO = re.compile(r"(columns?|cols|fields|variables|names|header):?", re.IGNORECASE)

_INDEX = re.compile(r"index|idx|no\.?|nr\.?|row|run|case|node|step|iter\w*|id", re.IGNORECASE)
_CODE = re.compile(r"\b(P\d+) - (.+?)(?=\s+P\d+ - |$)")
_COLUMN = re.compile(r"(?:col(?:umn)?\.? ?)?(\d+) ?[:=)] ?(.+)", re.IGNORECASE)

Row = tuple[int, list[str]]  # The user's row number, and the cells.

COMMENT = re.compile(
    r"(?:[#%!]+(?!N/A|DIV/0|VALUE|REF|NUM|NAME|NULL)|//+|\$+(?= |$)|\*\*(?!\*)|;(?= |$))\s*"
)
TOTAL = re.compile(
    r"((grand |sub)?totals?|sum|summe|somme|gesamt|average|avg|mean|mittelwert|moyenne)\.?:?",
    re.IGNORECASE,
)
# These could as well name a run or a box.
STATISTIC = re.compile(
    r"(min(imum)?|max(imum)?|median|count|std|(std?|standard)[ ._]*dev(iation)?)\.?:?",
    re.IGNORECASE,
)
TROUBLE = re.compile(r"fail|error|diverg|abort|kill|crash|fault|not conv", re.IGNORECASE)

_WHERE = re.compile(r"At (Node|Element)|Int Pt")
_RULE = re.compile(r"[:+]?[-=_*`]{3,}(?:[-=_+|*: ]*|(?<=`)\w+)")


@dataclass(frozen=True)
class Layout:
    """Where a table's parts are. With a `problem`, the rest is only the nearest guess."""

    labels: list[str]
    header_row: int | None
    data_row: int  # Rows before this one are title, header and units.
    numeric: list[int]  # The columns that hold mostly numbers.
    row_labels: frozenset[int] = frozenset()
    problem: str = ""
    units: Sequence[str] | None = ()  # By column; None if a row of them fits no columns.


def find_layout(sample: Sequence[Row], spaced: bool = False, wanted: Sequence[str] = ()) -> Layout:
    """Lay out non-blank rows. With `spaced` cells, a title splits into words just as a header does.

    Only rows above a header, and units or a ruled line beneath it, are ever passed over. Of several
    rows that could be the header, one with a `wanted` name is preferred.
    """
    rows = [(number, [trimmed(cell) for cell in cells]) for number, cells in sample]
    bodies = _bodies(rows)
    layout = _laid_out(rows, bodies[0], spaced)
    if layout.problem:  # Most of the top rows may be runs that failed, and lack their results.
        wider = (
            _laid_out(rows, it, spaced) for it in bodies[1:3] if len(it[0]) > len(bodies[0][0])
        )
        layout = next((it for it in wider if it.header_row and not it.problem), layout)
    if not wanted or _has(layout.labels, wanted):
        return layout
    top = [row for row in rows if row[0] <= layout.data_row and not any(map(is_quantity, row[1]))]
    for row in [row for row in top[-5:] if _has(uncommented(row[1]), wanted)]:
        other = _laid_out([row, *(it for it in rows if it[0] > top[-1][0])], bodies[0], spaced)
        if _has(other.labels, wanted) and not other.problem and len(other.numeric) > 1:
            return other
    return layout


def _has(labels: list[str], wanted: Sequence[str]) -> bool:
    labels = [label[:200] for label in labels[:_MOST_COMPARED]]
    return any(spelling.meant(name, labels, by_word=True) for name in wanted[:5])


def _laid_out(rows: list[Row], body: list[list[str]], spaced: bool) -> Layout:
    width = len(body[0]) if body else max(len(cells) for _, cells in rows)
    used = [i for i in range(width) if not body or any(cells[i] for cells in body)]
    numeric = [i for i in used if _mostly_numbers([cells[i] for cells in body])]
    shape = Shape(width, used, numeric or used, spaced)
    header, units, data_row, skipped = _scan(rows, shape)
    if spaced and header is None and _counts_rows(body):
        header, units, data_row, skipped = _scan(rows, replace(shape, indexed=True))
    problem = _unexplained(skipped, shape)
    above = [row for row in rows if row[0] < data_row]
    if names := _listed_above(above, width):
        header = above[-1][0], names
    if header is None:
        labels = [f"c{i + 1}" if used[0] <= i <= used[-1] else "" for i in range(width)]
        return Layout(labels, None, data_row, numeric, problem=problem)
    number, names = header
    labels = [name or (f"c{i + 1}" if body and i in used else "") for i, name in enumerate(names)]
    labels = _explained(labels, [row for row in above if row[0] < number])
    index = frozenset([0] if not names[0] else [])  # As pandas and R write their row labels.
    return Layout(labels, number, data_row, numeric, index, problem, units)


def _counts_rows(body: list[list[str]]) -> bool:
    firsts = [cells[0] for cells in body]
    counts = ([str(i + start) for i in range(len(body))] for start in (0, 1))
    return len(body) > 2 and len(body[0]) > 2 and firsts in counts


def _scan(rows: list[Row], shape: "Shape") -> tuple[Row | None, list[str] | None, int, list[Row]]:
    """The header, the units, the first data row, and the rows that nothing accounts for."""
    header: Row | None = None
    tentative = True  # There is no header yet, or only a comment that could serve as one.
    has_units = False
    units: list[str] | None = []
    skipped: list[Row] = []
    previous: list[str] = []
    for number, cells in rows:
        if is_rule(cells):
            continue
        sign = COMMENT.match(cells[0])
        comment = sign is not None and not shape.is_data(cells, strictly=True)
        names = shape.names(cells, sign.end() if sign and comment else 0)
        if not shape.spaced and (both := _in_two_rows(previous, names)):
            header, tentative, has_units, skipped = (number, both), False, False, []
        elif header and not has_units and shape.is_units(names) and (comment or not tentative):
            has_units = True
            units = shape.by_column(names)
        elif shape.is_header(names) and (
            tentative
            or (header and not (has_units or comment) and shape.is_title(header, (number, names)))
        ):
            header, tentative, has_units, skipped = (number, names), comment, False, []
            units = []
        elif not tentative and shape.is_description(names):
            pass
        elif not tentative or (not comment and shape.is_data(cells)):
            return header, units, number, skipped
        elif not comment:
            skipped.append((number, cells))
        previous = names
    return header, units, rows[-1][0] + 1, skipped


def _bodies(rows: list[Row]) -> list[list[list[str]]]:
    """The rows that have a number, by their length. Those of the commonest are surely data."""
    body = [cells for _, cells in rows if any(map(is_quantity, cells))]
    body = [cells for cells in body if not is_remark(cells)] or body
    widths = Counter[int]()
    for cells in reversed(body):
        widths[len(cells)] += 1 + (2 * sum(map(is_quantity, cells)) > len(cells))
    return [[it for it in body if len(it) == width] for width, _ in widths.most_common(3)] or [[]]


def _mostly_numbers(cells: list[str]) -> bool:
    filled = [cell for cell in cells[-20:] if cell] or [cell for cell in cells if cell]
    return bool(filled) and 2 * sum(map(is_quantity, filled)) >= len(filled)


def _unexplained(skipped: list[Row], shape: "Shape") -> str:
    """A complaint about a row above the data that is neither a plain title nor a header."""
    for number, cells in skipped:
        filled = [cell for cell in cells if cell]
        if len(filled) > 1 or not is_name("".join(filled)):
            return (
                f"row {number} has {len(filled)} entries and is neither a header nor a data row "
                f"for the {len(shape.used)} columns beneath it. Give each column one name, or "
                "start the row with # if it is a title."
            )
    return ""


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
            unnamed = all(map(is_name, names)) and not _INDEX.fullmatch(names[0])
            return ["", *names] if unnamed else names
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
    if is_role(cell) or is_range(cell) or is_distribution(cell):
        return is_role(cell)
    return any(map(str.isalpha, cell)) and (
        not is_value(cell) or bool(re.search(r"\d.*[^\W\d]{2}", cell[:200]))
    )


def _is_prose(cells: list[str]) -> bool:
    return any(" " in cell for cell in cells)


def _explained(labels: list[str], above: Sequence[Row]) -> list[str]:
    """Labels that are codes, such as P1, joined to the names that a line above gives them."""
    cells = (cell for _, row in above for cell in row)
    legend = {match[1]: match[0] for cell in cells for match in _CODE.finditer(cell)}
    return [legend.get(label, label) for label in labels]


def _listed_above(above: Sequence[Row], width: int) -> list[str]:
    """The names, if the lines above list them one by one, as in `# Column 2: span`."""
    lines = (" ".join(uncommented(cells)).strip() for _, cells in above)
    found = {int(match[1]): match[2] for match in map(_COLUMN.fullmatch, lines) if match}
    numbers = sorted(found)
    complete = width > 1 and numbers in (list(range(width)), list(range(1, width + 1)))
    return [found[number] for number in numbers] if complete else []


def _in_two_rows(upper: list[str], lower: list[str]) -> list[str]:
    """The names of a header in two rows, such as `load` over both `min` and `max`, if it is one."""
    if len(set(filter(is_role, lower))) < 2 or any(map(is_quantity, lower)):
        return []
    names, group = [], ""
    for above, name in zip(upper + [""] * len(lower), lower, strict=False):
        group = above or group
        names.append(f"{group} {name}".strip() if is_role(name) else name or above)
    return names if len(set(names)) > len(set(lower)) else []


def is_blank(cells: list[str]) -> bool:
    return not "".join(cells).strip(" \t\n\xa0\x1a\ufeff\u200b\f\v\0")


def is_quantity(cell: str) -> bool:
    return is_number(cell) or is_range(cell) or is_distribution(cell)


def is_rule(cells: list[str]) -> bool:
    return all(_RULE.fullmatch(text) for cell in cells if (text := cell.strip()))


def is_remark(cells: list[str]) -> bool:
    """Whether a row with numbers is a comment, a summary, or says where an extreme lies."""
    start = " ".join([cell for cell in cells if cell][:2])
    summary = any(it.fullmatch(start.split(" ")[0]) for it in (TOTAL, STATISTIC))
    return summary or bool(_WHERE.match(start) or COMMENT.fullmatch(cells[0].split(" ")[0]))


def uncommented(cells: list[str]) -> list[str]:
    start = trimmed(cells[0]) if cells else ""
    mark = COMMENT.match(start)
    return [start[mark.end() :], *cells[1:]] if mark else cells
