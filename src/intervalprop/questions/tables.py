"""A table of boxes, from a file or from memory, whichever way it runs."""

import re
import warnings
from collections import Counter
from collections.abc import Iterator
from functools import cache, partial
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from intervalprop import files
from intervalprop.errors import BoundsWarning, InputError
from intervalprop.files import Source, Variable, units
from intervalprop.files.naming import folded
from intervalprop.files.source import stated_units
from intervalprop.files.text.numerals import is_number
from intervalprop.files.text.ranges import is_range
from intervalprop.files.text.roles import OFFSETS, Role, is_role, role, words
from intervalprop.interval import Interval
from intervalprop.questions import categories
from intervalprop.questions.arguments import departs, never_varied
from intervalprop.questions.claims import Claim, claims
from intervalprop.questions.columns import cell_texts, join_inputs
from intervalprop.questions.distributions import Distribution, is_written
from intervalprop.questions.ends import Part, RangeColumns, Scattered
from intervalprop.questions.inputs import whole_within
from intervalprop.questions.schema import Schema

Columns = dict[str, np.ndarray]
# Boxes, their identifier columns, and the share of the file that is done after them.
Chunk = tuple[Interval, Columns, float]
# By box, and then by its column.
Distributions = dict[int, dict[int, Distribution]]
_UNITS = re.compile(r"units?|uom|einheit|unité|dimension", re.IGNORECASE)
_NAMES_BOXES = re.compile(r".*(case|name|design|scenario|label|\bid)", re.IGNORECASE)
_PEEKED_ROWS = 200
Cell = tuple[Part, int]  # A column of the file, and a row.
_Cells = dict[str, dict[str, Cell]]  # By the name of the box, then by a label such as `load min`.


def read_boxes(
    path: files.Readable,
    schema: Schema,
    rows: int,
    encoding: str | None = None,
    distributions: Distributions | None = None,
) -> Iterator[Chunk]:
    """`distributions` gets those in the cells. Without it they are refused."""
    source = files.read(path, encoding, list(schema.inputs)).parts()
    if naming := naming_column(source, schema):
        variables, identifiers = read_by_row(source, naming, schema)
        box = join_inputs(variables, schema, source.path)
        _note(variables, schema, 0, distributions)
        for start in range(0, len(box), rows):
            cut = slice(start, start + rows)
            own = {name: values[cut] for name, values in identifiers.items()}
            yield box[cut], own, min(cut.stop / len(box), 1.0)
    else:
        first = 0
        for variables, identifiers, done in _by_column(source, schema, rows):
            _note(variables, schema, first, distributions)
            first += len(variables[0].lower)
            yield join_inputs(variables, schema, source.path), identifiers, done


def _note(
    variables: list[Variable], schema: Schema, first: int, into: Distributions | None
) -> None:
    for it in (it for it in variables if isinstance(it, Scattered) and it.distributions):
        if into is None:
            raise InputError(f"'{it.name}' has a distribution, and only a range will do here.")
        for row, own in it.distributions.items():
            into.setdefault(first + row, {})[schema.input_labels.index(it.name)] = own


def units_in(path: files.Readable, schema: Schema, encoding: str | None = None) -> dict[str, str]:
    """Those that a table states for the inputs."""
    with warnings.catch_warnings(action="ignore"):
        source = files.read(path, encoding, list(schema.inputs)).parts()
        naming = naming_column(source, schema)
        first = (
            read_by_row(source, naming, schema)
            if naming
            else next(_by_column(source, schema, _PEEKED_ROWS))
        )
    return stated_units(list(schema.inputs), first[0])


def _by_column(
    source: files.Source, schema: Schema, rows: int
) -> Iterator[tuple[list[Variable], Columns, float]]:
    found = claims(source.names, schema, source.path)
    check_present(found, source.names, schema, source.path)
    used = [label for label, claim in found.items() if claim.role and claim.name in schema.inputs]
    for index, (chunk, done) in enumerate(source.chunks(used, rows)):
        parts = parts_of(chunk, list(found), used)
        variables = assembled(parts, found, schema, source.path, by_row=False)
        identifiers = chunk.others(used, len(variables[0].lower))
        if index == 0:  # Arrays with several values in a row are not among the identifiers.
            others = {label: identifiers.get(label, np.empty(0)) for label in source.names}
            warn_of_unused(others, found, schema)
        yield variables, identifiers, done


def box_labels(identifiers: Columns, schema: Schema) -> list[str]:
    """The first column that names the boxes: words if there are any, or else whole numbers."""
    outputs = {name.casefold() for name in schema.outputs}
    columns = [
        [str(value).strip() for value in values.tolist()]
        for name, values in identifiers.items()
        if name.casefold() not in outputs and not is_part_of_range(name)
    ]
    distinct = [cells for cells in columns if all(cells) and len(set(cells)) == len(cells)]
    words = [cells for cells in distinct if not all(map(is_number, cells))]
    numbers = [cells for cells in distinct if all(map(str.isdigit, cells))]
    return next(iter(words + numbers), [])


def box_names(identifiers: Columns, schema: Schema) -> list[str]:
    """As `box_labels`; or else such as "slim, storm" from two columns, numbered if that repeats."""
    if labels := box_labels(identifiers, schema):
        return labels
    texts = [[str(cell).strip() for cell in values.tolist()] for values in identifiers.values()]
    worded = [cells for cells in texts if any(cell and not is_number(cell) for cell in cells)]
    joined = [", ".join(filter(None, cells)) for cells in zip(*worded[:2], strict=True)]
    counts = Counter(joined)
    return [
        name if name and counts[name] == 1 else f"box {number} {name}".strip()
        for number, name in enumerate(joined, 1)
    ]


def named_boxes(table: Any, schema: Schema) -> Interval:
    """All the boxes of a table in memory."""
    return Interval.cat(box for box, _, _ in read_boxes(table, schema, 1 << 16))


def parts_of(source: Source, labels: list[str], needed: list[str]) -> dict[str, Part]:
    """These columns of a `Source.parts()`; those not `needed` only if they can be read."""
    survey = source.survey(labels)
    if problem := next(filter(None, map(survey.problems.get, needed)), None):
        raise InputError(problem)
    return {
        label: Part(
            label.strip(),
            variable.lower,
            survey.words.get(label),
            variable.units,
            partial(source.place, label),
        )
        for label, variable in survey.variables.items()
    }


def assembled(
    parts: dict[str, Part], claims: dict[str, Claim], schema: Schema, path: Path, by_row: bool
) -> list[Variable]:
    """The model's inputs, in its order."""
    owned: dict[str, list[tuple[Claim, Part]]] = {}
    for label, claim in claims.items():
        if label in parts:
            owned.setdefault(claim.name, []).append((claim, parts[label]))
    for name in schema.constants.keys() & owned.keys():
        _check_constant(name, [it for it in owned[name] if it[0].role], schema, path)
    variables = []
    for name in schema.inputs:
        understood = [it for it in owned[name] if it[0].role]
        if name in schema.categories:
            variables.append(_category(name, understood, schema))
            continue
        variable = RangeColumns(name, schema.units.get(name, ""), understood, path).variable(by_row)
        if by_row or all(claim.role is Role.VALUE for claim, _ in understood):
            _check_no_width_is_lost(variable, [it for claim, it in owned[name] if not claim.role])
        variables.append(
            _whole(variable, understood[0][1]) if name in schema.integers else variable
        )
    if len(counts := {len(variable.lower) for variable in variables}) > 1:
        raise InputError(f"{path}: the inputs differ in their number of rows: {sorted(counts)}.")
    return variables


def check_present(claims: dict[str, Claim], labels: list[str], schema: Schema, path: Path) -> None:
    present = {claim.name for claim in claims.values() if claim.role}
    if missing := [name for name in schema.inputs if name not in present]:
        name = missing[0]
        form = f"{name}, with a value or a range in each cell, or {name}_lower and {name}_upper"
        if name in schema.categories:
            form = f"{name}, with one of {', '.join(schema.categories[name])}"
        shown = [label.strip() for label in labels[:30]] + ["..."] * (len(labels) > 30)
        raise InputError(
            f"{path} has no column {', '.join(map(repr, missing[:30]))}. It has "
            f"{', '.join(map(repr, shown))}. Add {form}. If it is no input, fit again and list "
            "the inputs."
        )


def warn_of_unused(
    columns: dict[str, np.ndarray], claims: dict[str, Claim], schema: Schema
) -> None:
    outputs = tuple(map(folded, schema.outputs))
    unused = [
        label.strip()
        for label, cells in columns.items()
        if not (folded(label).startswith(outputs) or (label in claims and claims[label].role))
        and (is_part_of_range(label) or any(map(_is_typed_range, cells[:100].tolist())))
    ]
    for name in schema.unused:
        if any(folded(name) in folded(label) for label in unused):
            raise InputError(
                f"The boxes give {name} a range, but `fit` took it for no input, so it would have "
                "no effect. Take it out, or fit again and name it with --inputs."
            )
    if unused:
        warnings.warn(
            f"The columns {unused} have no effect. A range is NAME_lower and NAME_upper, for NAME "
            f"among the model's inputs {list(schema.inputs)}.",
            BoundsWarning,
            stacklevel=1,
        )


def is_part_of_range(label: str) -> bool:
    found = words(label)
    meanings = [meant[0] for word in found if (meant := role([word]))]
    return len(found) > 1 and any(it in (Role.LOWER, Role.UPPER, *OFFSETS) for it in meanings)


def _is_typed_range(cell: object) -> bool:
    if is_written(cell):
        return True
    return isinstance(cell, str) and bool(re.search(r"±|\+/-|\.\.|^\[", cell)) and is_range(cell)


def _check_no_width_is_lost(variable: Variable, doubtful: list[Part]) -> None:
    name, exact = variable.name, ~_by_box(variable.lower < variable.upper)
    for part in doubtful:
        if len(part.values) != len(exact):
            continue
        filled = _by_box(np.isfinite(part.values) & (part.values != 0))
        for row, word in part.texts():
            filled[row] = is_range(word.lstrip("±+/- "))
        part.refuse(
            filled & exact,
            lambda _: (
                f"this looks like part of the range of '{name}', and is not understood. "
                f"Give {name}_lower and {name}_upper, or {name}_tol; or else rename the column."
            ),
        )


def _by_box(mask: np.ndarray) -> np.ndarray:
    return np.asarray(mask.reshape(len(mask), -1).any(axis=1))


def _whole(variable: Variable, part: Part) -> Variable:
    """The whole numbers within the range."""
    if isinstance(variable, Scattered) and variable.distributions:
        raise InputError(f"'{variable.name}' takes whole numbers, and has no distribution.")
    lower, upper = whole_within(variable.lower, variable.upper)
    part.refuse(
        lower > upper, lambda _: f"'{variable.name}' takes whole numbers, and this range has none."
    )
    return Variable(variable.name, lower, upper, exact=False, units=variable.units)


def _category(name: str, parts: list[tuple[Claim, Part]], schema: Schema) -> Variable:
    """By position among the model's values."""
    lead, values = parts[0][1], schema.categories[name]
    if wrong := [part for claim, part in parts if claim.role in OFFSETS]:
        cells = cell_texts(wrong[0].values, wrong[0].words)
        reason = f"'{name}' is a category, and has no tolerance. Give a row to each value."
        wrong[0].refuse(~np.isin(cells, ["", "0"]), lambda _: reason)
    columns = [cell_texts(it.values, it.words).tolist() for c, it in parts if c.role not in OFFSETS]

    @cache
    def span(*cells: str) -> tuple[int, int]:
        found = [categories.positions(name, it, values) for it in [*filter(None, cells)] or [""]]
        ends = [values[at] for own in found for at in own]
        pairs = combinations(ends, 2) if len(found) > 1 else ()
        within = (at for pair in pairs for at in categories.between(name, *pair, values))
        return categories.span(name, sorted({*found[0], *within}), values)

    ends = np.empty((2, len(lead.values)))
    for row, texts in enumerate(zip(*columns, strict=True)):
        with lead.blaming(row):
            ends[:, row] = span(*texts)
    return Variable(name, ends[0], ends[1], exact=False)


def _check_constant(name: str, parts: list[tuple[Claim, Part]], schema: Schema, path: Path) -> None:
    if not parts:
        return
    value, lead = schema.constants[name], parts[0][1]
    if isinstance(value, str):
        ends = [cell_texts(part.values, part.words) for _, part in parts]
    else:
        found = RangeColumns(name, schema.units.get(name, ""), parts, path).variable(True)
        ends = [found.lower, found.upper]
    other = np.any([departs(name, end, schema) for end in ends], axis=0)
    lead.refuse(other, lambda _: never_varied(name, schema).replace("Every", "every", 1))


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
) -> tuple[str, _Cells]:
    """The columns `held` have the numbers. If a name recurs, one of the `others` says where."""
    rows = [row for row, name in enumerate(names) if name]
    options = {"": [""] * len(names)} | {it: _filled_down(_texts(columns[it])) for it in others}
    for title, keys in options.items():
        if len({(keys[row], names[row]) for row in rows}) == len(rows):
            boxes: _Cells = {}
            for row in rows:
                boxes.setdefault(keys[row], {}).update(
                    {f"{names[row]} {it}": (columns[it], row) for it in held if it != title}
                )
            return title, boxes
    twice = next(name for name in names if name and names.count(name) > 1)
    raise InputError(f"{path} lists '{twice}' twice. Remove one, or add a column naming each box.")


def _in_columns(names: list[str], columns: dict[str, Part], path: Path) -> _Cells:
    """Each column with numbers is a box."""
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise InputError(f"{path} lists '{twice[0]}' twice. Remove one.")
    return {
        label: {name: (part, row) for row, name in enumerate(names) if name}
        for label, part in columns.items()
        if 2 * sum(bool(re.match(r"\W*\d", text)) or is_written(text) for text in _texts(part))
        >= len(names) / 2
    }


def _gathered(label: str, boxes: _Cells, stated: list[str], path: Path) -> Part:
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
