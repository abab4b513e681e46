"""A table with one row for each input, turned into columns."""

import re
from pathlib import Path

import numpy as np

from intervalprop.errors import InputError
from intervalprop.files import Source, Variable, units
from intervalprop.files.text.roles import is_role
from intervalprop.model.boxes.assembly import assembled, check_present, parts_of, warn_of_unused
from intervalprop.model.boxes.claims import claims
from intervalprop.model.boxes.ends import Part
from intervalprop.model.columns import cell_texts
from intervalprop.model.schema import Schema

_UNITS = re.compile(r"units?|uom|einheit|unité|dimension", re.IGNORECASE)
_PEEKED_ROWS = 200

Cell = tuple[Part, int]  # A column of the file, and a row.


def naming_column(source: Source, schema: Schema) -> str | None:
    """The column whose cells name most inputs, if any does."""
    if not source.is_table:
        return None
    top, _ = next(source.chunks([], _PEEKED_ROWS))
    counts = {}
    for label, words in top.survey(top.names).words.items():
        named = [it for it in dict.fromkeys(words.tolist()) if it and not is_role(it)]
        found = claims(named, schema, source.path).values()
        counts[label] = len({claim.name for claim in found if claim.role})
    return max(counts, key=counts.__getitem__) if any(counts.values()) else None


def read_by_row(
    source: Source, naming: str, schema: Schema
) -> tuple[list[Variable], dict[str, np.ndarray]]:
    """The inputs, and the names of the boxes if there are several."""
    for _ in source.chunks([], 1 << 16):  # Refuses a row that is cut short.
        pass
    columns = parts_of(source, source.names, [it for it in source.names if is_role(_plain(it))])
    names = _texts(columns.pop(naming))
    unit_column = next((columns.pop(it) for it in list(columns) if _UNITS.fullmatch(it)), None)
    stated = _texts(unit_column) if unit_column else [""] * len(names)
    with_roles = any(is_role(_plain(label)) for label in columns)
    title, boxes = (_in_rows if with_roles else _in_columns)(names, columns, source.path)
    labels = list(dict.fromkeys(label for cells in boxes.values() for label in cells))
    parts = {label: _gathered(label, boxes, stated, source.path) for label in labels}
    found = claims(labels, schema, source.path)
    check_present(found, [name for name in dict.fromkeys(names) if name], schema, source.path)
    warn_of_unused(labels, found, schema)
    variables = assembled(parts, found, schema, source.path, by_row=True)
    wide = np.any([it.lower < it.upper for it in variables], axis=0)
    if not with_roles and not wide.all():
        raise InputError(
            f"{source.path} has a row for each input, but it is unclear what the columns "
            f"{list(boxes)} hold. Name them min and max, or nominal and tolerance."
        )
    return variables, {title: np.array(list(boxes))} if title else {}


def _in_rows(
    names: list[str], columns: dict[str, Part], path: Path
) -> tuple[str, dict[str, dict[str, Cell]]]:
    """The columns have roles. If an input comes again, another column names the boxes."""
    rows = [row for row, name in enumerate(names) if name]
    options = {"": [""] * len(names)} | {
        label: _filled_down(_texts(part))
        for label, part in columns.items()
        if not is_role(_plain(label))
    }
    for title, keys in options.items():
        if len({(keys[row], names[row]) for row in rows}) == len(rows):
            boxes: dict[str, dict[str, Cell]] = {}
            for row in rows:
                boxes.setdefault(keys[row], {}).update(
                    {f"{names[row]} {it}": (columns[it], row) for it in columns if it != title}
                )
            return title, boxes
    twice = next(name for name in names if name and names.count(name) > 1)
    raise InputError(f"{path} lists '{twice}' twice. Remove one, or add a column naming each box.")


def _in_columns(
    names: list[str], columns: dict[str, Part], path: Path
) -> tuple[str, dict[str, dict[str, Cell]]]:
    """Each column with numbers is a box."""
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise InputError(f"{path} lists '{twice[0]}' twice. Remove one.")
    return "box", {
        label: {name: (part, row) for row, name in enumerate(names) if name}
        for label, part in columns.items()
        if 2 * sum(bool(re.match(r"\W*\d", text)) for text in _texts(part)) >= len(names) / 2
    }


def _gathered(label: str, boxes: dict[str, dict[str, Cell]], stated: list[str], path: Path) -> Part:
    if lacking := [box for box, cells in boxes.items() if label not in cells]:
        raise InputError(f"{path}: the box '{lacking[0]}' has no row for '{label}'. Add it.")
    cells = [cells[label] for cells in boxes.values()]
    in_label = units.split(label)[1]
    own = {units.stated("", stated[row]) or in_label for _, row in cells}
    if len(own) > 1:
        raise InputError(f"{path}: '{label}' is in {sorted(own)}. Give all boxes in one unit.")
    return Part(
        label,
        np.array([part.values[row] for part, row in cells]),
        np.array([_word(*cell) for cell in cells], dtype=object),
        {(): cells[0][0].units.get(()) or own.pop()},
        lambda index: cells[index[0]][0].place((cells[index[0]][1],)),
    )


def _word(part: Part, row: int) -> str:
    """A dash stands for no entry."""
    return (
        "" if part.words is None or not part.words[row].strip("-\u2013\u2014") else part.words[row]
    )


def _plain(label: str) -> str:
    return label if is_role(label) else units.split(label)[0]


def _texts(part: Part) -> list[str]:
    return cell_texts(part.values, part.words).tolist()


def _filled_down(cells: list[str]) -> list[str]:
    filled: list[str] = []
    for cell in cells:
        filled.append(cell or "".join(filled[-1:]))
    return filled
