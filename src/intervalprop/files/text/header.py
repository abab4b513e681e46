"""Find the header and the first data row among the top rows of a text file or a sheet."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from intervalprop.files import names as spelling
from intervalprop.files.naming import trimmed
from intervalprop.files.text import legends
from intervalprop.files.text.lines import (
    COMMENT,
    Row,
    is_quantity,
    is_remark,
    is_rule,
    uncommented,
)
from intervalprop.files.text.shape import Shape, is_name

SAMPLE_ROWS = 200
_MOST_COMPARED = 1000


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
    if names := legends.listed(above, width):
        header = above[-1][0], names
    if header is None:
        labels = [f"c{i + 1}" if used[0] <= i <= used[-1] else "" for i in range(width)]
        return Layout(labels, None, data_row, numeric, problem=problem)
    number, names = header
    labels = [name or (f"c{i + 1}" if body and i in used else "") for i, name in enumerate(names)]
    labels = legends.explained(labels, [row for row in above if row[0] < number])
    index = frozenset([0] if not names[0] else [])  # As pandas and R write their row labels.
    return Layout(labels, number, data_row, numeric, index, problem, units)


def _counts_rows(body: list[list[str]]) -> bool:
    firsts = [cells[0] for cells in body]
    counts = ([str(i + start) for i in range(len(body))] for start in (0, 1))
    return len(body) > 2 and len(body[0]) > 2 and firsts in counts


def _scan(rows: list[Row], shape: Shape) -> tuple[Row | None, list[str] | None, int, list[Row]]:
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
        if not shape.spaced and (both := legends.beneath(previous, names)):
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


def _unexplained(skipped: list[Row], shape: Shape) -> str:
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
