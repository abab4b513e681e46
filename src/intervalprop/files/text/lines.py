"""The kinds of line that solvers and people put around a table's data."""

import re

from intervalprop.files.naming import trimmed
from intervalprop.files.text.numerals import is_number
from intervalprop.files.text.ranges import is_range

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


def is_blank(cells: list[str]) -> bool:
    return not "".join(cells).strip(" \t\n\xa0\x1a\ufeff\u200b\f\v\0")


def is_quantity(cell: str) -> bool:
    return is_number(cell) or is_range(cell)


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
