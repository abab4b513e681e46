"""The points of a mesh, from a file of their own."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from intervalprop.errors import InputError
from intervalprop.files.reading import Readable, read
from intervalprop.files.source import Source, stated_units

_PLACEHOLDER = re.compile(r"c?\d+")
_AXIS = re.compile(r"[xyzrt](\s*[\[(].*)?", re.IGNORECASE)
_NODE_NUMBER = re.compile(
    r"(n|node|point|vertex)?[ _.]?(id|no|nr|number|label|index)?\.?", re.IGNORECASE
)


@dataclass(frozen=True)
class Coordinates:
    """`points` is `[points, dim]`. The columns have `names`, and `units` by name, if known."""

    points: np.ndarray
    names: list[str] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)

    def without_node_numbers(self, origin: str | Path, dim: int | None = None) -> "Coordinates":
        """Leave out a column that only numbers the points. A trained model needs `dim` columns."""
        columns = self.points.shape[1]
        found = next((i for i in range(columns) if self._numbers_nodes(i, columns != dim)), None)
        if found is None or columns == 1:
            return self
        names = list(self.names)
        label = repr(names.pop(found)) if names else found + 1
        warnings.warn(
            f"{origin}: column {label} numbers the points, and is left out. If it is a "
            "coordinate, give a table in which it is named x, y, z, r or t.",
            stacklevel=2,
        )
        units = {name: unit for name, unit in self.units.items() if name in names}
        return Coordinates(np.delete(self.points, found, axis=1), names, units)

    def _numbers_nodes(self, column: int, guess: bool) -> bool:
        values, name = self.points[:, column], self.names[column] if self.names else ""
        if name and _NODE_NUMBER.fullmatch(name):
            return not (values % 1).any() and len(np.unique(values)) == len(values)
        return guess and column == 0 and not _AXIS.fullmatch(name) and counts_rows(values)


def counts_rows(values: np.ndarray) -> bool:
    """Whether these are consecutive whole numbers, such as 1 to n, in any order."""
    if values.ndim != 1 or len(values) < 3 or values[0] % 1:
        return False
    return bool((np.diff(np.sort(values)) == 1).all())


def read_coordinates(
    path: Readable, names: Sequence[str] = (), dim: int | None = None, encoding: str | None = None
) -> Coordinates:
    """The columns of a table, or a file's only array.

    `names` and `dim` are those of a trained model. If the file names its columns too, those are
    taken, in the model's order; otherwise the columns are taken as they stand.
    """
    source = read(path, encoding)
    path = source.path
    named = source.is_table and not all(map(_PLACEHOLDER.fullmatch, source.names))
    if names and all(map(source.find, names)):
        return _columns(source, names)
    if names and named:
        raise InputError(
            f"{path} has the columns {source.names}, but the model's coordinates are "
            f"{list(names)}. Name the columns so; their order does not matter."
        )
    if not source.names or (not source.is_table and len(source.names) > 1):
        raise InputError(
            f"{path} holds {len(source.names)} arrays ({', '.join(source.names)}). "
            "Save the coordinates alone, as one array of shape [points, dim]."
        )
    found = _columns(source, source.names)
    return (found if named else Coordinates(found.points)).without_node_numbers(path, dim)


def _columns(source: Source, names: Sequence[str]) -> Coordinates:
    variables = source.variables(names)
    for variable in variables:
        if not variable.exact:
            raise InputError(
                f"{source.path}: '{variable.name}' is an interval. Give exact coordinates."
            )
        if variable.lower.ndim > 2:
            raise InputError(
                f"{source.path}: '{variable.name}' has shape {variable.lower.shape}. "
                "Reshape the coordinates to [points, dim]."
            )
    points = np.column_stack([variable.lower for variable in variables])
    if points.shape[1] > len(names):  # The index, not a name, orders the elements of an array.
        return Coordinates(points)
    return Coordinates(points, list(names), stated_units(names, variables))


def is_logarithmic(x: np.ndarray) -> bool:
    """Whether the points along an axis span decades, and are spread evenly over them."""
    if len(x) < 3 or not 0 < 30 * x.min() <= x.max():
        return False
    return bool(np.median(x) < x.min() ** 0.25 * x.max() ** 0.75 and np.median(x) < x.max() / 4)


def vertices(places: np.ndarray, curve: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """The place of each inner peak or dip, by a parabola through its node and both beside."""
    (a, b, c), (u, v, w) = (it[nodes + np.arange(-1, 2)[:, None]] for it in (places, curve))
    before, after = (v - u) / (b - a), (w - v) / (c - b)
    share = np.divide(before, before - after, out=np.full(len(nodes), 0.5), where=before != after)
    return (a + b) / 2 + share * (c - a) / 2
