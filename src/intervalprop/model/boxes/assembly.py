"""Boxes from the columns of a file, whichever way its table runs."""

import re
import warnings
from functools import partial
from pathlib import Path

import numpy as np

from intervalprop.errors import BoundsWarning, InputError
from intervalprop.files import Source, Variable
from intervalprop.files.naming import folded
from intervalprop.files.text.ranges import is_range
from intervalprop.files.text.roles import OFFSETS, Role, role, words
from intervalprop.model.arguments import category_index
from intervalprop.model.boxes.claims import Claim
from intervalprop.model.boxes.ends import Part, Range
from intervalprop.model.columns import cell_texts
from intervalprop.model.schema import Schema

_EVERY = ("*", "any", "all")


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
        variable = Range(name, schema.units.get(name, ""), understood, path).variable(by_row)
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
    lower, upper = np.ceil(variable.lower - 1e-9) + 0.0, np.floor(variable.upper + 1e-9)
    part.refuse(
        lower > upper, lambda _: f"'{variable.name}' takes whole numbers, and this range has none."
    )
    return Variable(variable.name, lower, upper, exact=False, units=variable.units)


def _category(name: str, parts: list[tuple[Claim, Part]], schema: Schema) -> Variable:
    """By position among the model's values. `any` stands for all of them."""
    lead, values = parts[0][1], schema.categories[name]
    own = [folded(value) for value in values]
    columns = [cell_texts(part.values, part.words).tolist() for _, part in parts]
    ends = np.empty((2, len(lead.values)))
    for row, cells in enumerate(zip(*columns, strict=True)):
        given = {folded(cell): cell for cell in cells if cell} or {"": ""}
        with lead.blaming(row):
            if len(given) > 1:
                raise InputError(f"'{name}' is a category, and has no range. Give a row to each.")
            ((key, cell),) = given.items()
            every = key in _EVERY and key not in own
            ends[:, row] = (0, len(values) - 1) if every else category_index(schema, name, cell)
    return Variable(name, ends[0], ends[1], exact=False)


def _check_constant(name: str, parts: list[tuple[Claim, Part]], schema: Schema, path: Path) -> None:
    if not parts:
        return
    value, lead = schema.constants[name], parts[0][1]
    if isinstance(value, str):
        cells = cell_texts(lead.values, lead.words)
        other = np.array([folded(cell) not in ("", folded(value)) for cell in cells])
    else:
        found = Range(name, schema.units.get(name, ""), parts, path).variable(blank_is_exact=True)
        other = np.maximum(abs(found.lower - value), abs(found.upper - value)) > 1e-6 * abs(value)
    lead.refuse(
        other,
        lambda _: (
            f"every run had {name} = {value}, so the model cannot tell what another value "
            "does. Add runs that vary it, or remove it here."
        ),
    )
