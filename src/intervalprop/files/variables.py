"""A variable, from the entries of a store that hold its ends and elements."""

from dataclasses import dataclass, field

import numpy as np

from intervalprop.errors import InputError
from intervalprop.files import naming, units
from intervalprop.files.store import Fault, Store, first


@dataclass(frozen=True)
class Variable:
    """Float64 bounds of shape `[rows, *shape]`. When `exact`, both are the same array.

    `units` has those that the file states, by the index of the element: `()` for a scalar.
    """

    name: str
    lower: np.ndarray
    upper: np.ndarray
    exact: bool
    units: dict[naming.Index, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Survey:
    """Variables whatever they hold: not finite where the file has no usable number.

    Attributes:
        words: `[rows]`: the text in those cells, for each variable that has any.
        problems: Why a variable cannot be read as numbers at all, for each that cannot.
        rows: The user's number for each row of a table.
        faults: By that number, the rows that are unusable as a whole.
    """

    variables: dict[str, Variable]
    words: dict[str, np.ndarray]
    problems: dict[str, str]
    rows: np.ndarray | None
    faults: dict[int, Fault]


def assembled(store: Store, group: naming.Group, values: dict[int, np.ndarray]) -> Variable:
    name = group.name
    if "" in group.sides:
        exact = stacked(group.sides[""], values)
        return Variable(name, exact, exact, exact=True, units=_units(store, group))
    lower, upper = (stacked(group.sides[side], values) for side in ("lower", "upper"))
    if lower.shape != upper.shape:
        raise InputError(
            f"{store.path}: '{name}_lower' has shape {lower.shape} but '{name}_upper' has "
            f"shape {upper.shape}. They must agree."
        )
    stated = _units(store, group)
    if (crossed := lower > upper).any():
        index = first(crossed)
        own_axes = lower.ndim - len(group.sides["lower"][0][0])
        position = dict(group.sides["lower"])[index[own_axes:]]
        raise InputError(
            f"{store.place(position, index[:own_axes])}: the lower bound {lower[index]} "
            f"is above the upper bound {upper[index]}. Correct or swap them."
        )
    return Variable(name, lower, upper, exact=False, units=stated)


def _units(store: Store, group: naming.Group) -> dict[naming.Index, str]:
    row, labels = store.units, store.labels
    found: dict[naming.Index, str] = {}
    for index, position in (entry for side in group.sides.values() for entry in side):
        unit = units.stated(labels[position], row[position] if position < len(row) else "")
        if unit and units.differ(other := found.setdefault(index, unit), unit):
            raise InputError(
                f"{store.path}: one end of '{naming.indexed(group.name, index)}' is in {other} "
                f"and the other in {unit}. Nothing is converted: give both in one unit."
            )
    return found


def stacked(side: list[tuple[naming.Index, int]], values: dict[int, np.ndarray]) -> np.ndarray:
    """One array from the entries that hold its elements."""
    shape = naming.shape(side)
    if not shape:
        return values[side[0][1]]
    stack = np.stack([values[position] for _, position in sorted(side)], axis=-1)
    return stack.reshape(*stack.shape[:-1], *shape)
