"""A table with one row for each input, or for each end of the ranges, turned into columns."""

import re
import warnings
from pathlib import Path

import numpy as np

from intervalprop.errors import BoundsWarning, InputError
from intervalprop.files import Source, Variable, units
from intervalprop.files.text.roles import Role, is_role, role, words
from intervalprop.model.boxes.assembly import assembled, check_present, parts_of, warn_of_unused
from intervalprop.model.boxes.claims import claims
from intervalprop.model.boxes.ends import Part
from intervalprop.model.columns import cell_texts
from intervalprop.model.schema import Schema

_UNITS = re.compile(r"units?|uom|einheit|unité|dimension", re.IGNORECASE)
_NAMES_BOXES = re.compile(r".*(case|name|design|scenario|label|\bid)", re.IGNORECASE)
_PEEKED_ROWS = 200

Cell = tuple[Part, int]  # A column of the file, and a row.
Boxes = dict[str, dict[str, Cell]]  # By the name of the box, then by a label such as `load min`.


def naming_column(source: Source, schema: Schema) -> str | None:
    """The column that says what each row holds, if the rows are not simply boxes."""
    named = [label for label in source.names if not is_role(label) or label in schema.inputs]
    found = claims(named, schema, source.path)
    roles = {claim.role for claim in found.values()} - {None}
    if not source.is_table or roles - {Role.VALUE}:
        return None
    top, _ = next(source.chunks([], _PEEKED_ROWS))
    texts = top.survey([label for label in top.names if label not in found]).words
    cells = {label: [it for it in dict.fromkeys(texts[label].tolist()) if it] for label in texts}
    if roles:
        return next((label for label in cells if _names_ends(label, cells[label], top.path)), None)
    counts = {}
    for label, names in cells.items():
        own = claims([name for name in names if not is_role(name)], schema, source.path)
        counts[label] = len({claim.name for claim in own.values() if claim.role})
    return max(counts, key=counts.__getitem__) if any(counts.values()) else None


def _names_ends(label: str, cells: list[str], path: Path) -> bool:
    roles = {meant[0] for cell in cells if is_role(cell) and (meant := role(words(cell)))}
    paired = roles >= {Role.LOWER, Role.UPPER} or roles >= {Role.VALUE, Role.TOLERANCE}
    if not paired or len(roles) < len(cells):
        return False
    if _NAMES_BOXES.fullmatch(label) and Role.TOLERANCE not in roles:
        warnings.warn(
            f"{path}: each of the rows {cells} is taken as a box of its own. If they are the ends "
            f"of one box, rename the column '{label}' to 'bound'.",
            BoundsWarning,
            stacklevel=1,
        )
        return False
    return True


def read_by_row(
    source: Source, naming: str, schema: Schema
) -> tuple[list[Variable], dict[str, np.ndarray]]:
    """The inputs, and the names of the boxes if there are several."""
    for _ in source.chunks([], 1 << 16):  # Refuses a row that is cut short.
        pass
    columns = parts_of(
        source, source.names, [naming, *(it for it in source.names if is_role(_plain(it)))]
    )
    names = _texts(columns.pop(naming))
    unit_column = next((columns.pop(it) for it in list(columns) if _UNITS.fullmatch(it)), None)
    stated = _texts(unit_column) if unit_column else [""] * len(names)
    if not claims([name for name in names if not is_role(name)], schema, source.path):
        held = list(claims(list(columns), schema, source.path))  # The rows are the ends.
        others = [label for label in columns if label not in held]
    else:
        held, others = list(columns), [it for it in columns if not is_role(_plain(it))]
    with_roles = len(others) < len(columns)
    if with_roles:
        title, boxes = _in_rows(names, columns, held, others, source.path)
    else:
        title, boxes = "box", _in_columns(names, columns, source.path)
    labels = list(dict.fromkeys(label for cells in boxes.values() for label in cells))
    parts = {label: _gathered(label, boxes, stated, source.path) for label in labels}
    found = claims(labels, schema, source.path)
    check_present(found, [name for name in dict.fromkeys(names) if name], schema, source.path)
    warn_of_unused({it: cell_texts(p.values, p.words) for it, p in parts.items()}, found, schema)
    variables = assembled(parts, found, schema, source.path, by_row=True)
    wide = np.any([it.lower < it.upper for it in variables], axis=0)
    if not with_roles and not wide.all():
        raise InputError(
            f"{source.path} has a row for each input, but it is unclear what the columns "
            f"{list(boxes)} hold. Name them min and max, or nominal and tolerance."
        )
    return variables, {title: np.array(list(boxes))} if title else {}


def _in_rows(
    names: list[str], columns: dict[str, Part], held: list[str], others: list[str], path: Path
) -> tuple[str, Boxes]:
    """The columns `held` have the numbers. If a name recurs, one of the `others` says where."""
    rows = [row for row, name in enumerate(names) if name]
    options = {"": [""] * len(names)} | {it: _filled_down(_texts(columns[it])) for it in others}
    for title, keys in options.items():
        if len({(keys[row], names[row]) for row in rows}) == len(rows):
            boxes: Boxes = {}
            for row in rows:
                boxes.setdefault(keys[row], {}).update(
                    {f"{names[row]} {it}": (columns[it], row) for it in held if it != title}
                )
            return title, boxes
    twice = next(name for name in names if name and names.count(name) > 1)
    raise InputError(f"{path} lists '{twice}' twice. Remove one, or add a column naming each box.")


def _in_columns(names: list[str], columns: dict[str, Part], path: Path) -> Boxes:
    """Each column with numbers is a box."""
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise InputError(f"{path} lists '{twice[0]}' twice. Remove one.")
    return {
        label: {name: (part, row) for row, name in enumerate(names) if name}
        for label, part in columns.items()
        if 2 * sum(bool(re.match(r"\W*\d", text)) for text in _texts(part)) >= len(names) / 2
    }


def _gathered(label: str, boxes: Boxes, stated: list[str], path: Path) -> Part:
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
