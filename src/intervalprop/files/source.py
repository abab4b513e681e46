"""Named, validated variables from a file of any format."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from intervalprop.errors import InputError
from intervalprop.files import names as spelling
from intervalprop.files import naming, units
from intervalprop.files.store import NO_ROWS, Fault, Reading, Store, check_rows, first, unreadable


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
class Unchecked:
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


def stated_units(names: Iterable[str], variables: Iterable[Variable]) -> dict[str, str]:
    """The variables' units under these names: by `NAME`, or by `NAME[3]` within an array."""
    return {
        naming.indexed(name, index): unit
        for name, variable in zip(names, variables, strict=True)
        for index, unit in variable.units.items()
    }


class Source:
    """A whole file or table in memory, or one chunk of its rows.

    Values are read and checked on request, so unused columns may hold anything. Each request
    reads the file again: ask for all variables at once.
    """

    def __init__(self, store: Store, groups: dict[str, naming.Group] | None = None) -> None:
        self._store = store
        self._groups = groups or naming.group(
            entry for entry in enumerate(store.labels) if entry[0] not in store.row_labels
        )
        self._noun = "column" if store.is_table else "array"
        self.path = store.path
        self.is_table = store.is_table
        self.in_memory = store.in_memory
        self.names = list(self._groups)

    def find(self, name: str) -> str | None:
        """The file's spelling of `name`, if they differ in case and spaces at most."""
        if name in self._groups or (name := naming.trimmed(name)) in self._groups:
            return name
        wanted = naming.folded(name)
        alike = [known for known in self.names if naming.folded(known) == wanted]
        best = spelling.meant(name, self.names) if alike else []
        return spelling.only(name, [known for known in best if known in alike], self.path)

    def calling(self, names: Iterable[str], by_word: bool = True) -> "Source":
        """This file, with the one variable that each loose name fits renamed to that name.

        `sag` fits `sag (mm)`, and `by_word` also `Largest sag`. `U` fits `U_x`, `U_y` and `U_z`.
        """
        names = list(map(naming.trimmed, names))
        taken = set(map(self.find, names))
        free = {name: group for name, group in self._groups.items() if name not in taken}
        groups = [group for name, group in self._groups.items() if name in taken]
        for name in [name for name in names if name and not self.find(name)]:
            found = spelling.meant(name, free)
            if not found and by_word and (parts := spelling.components(name, free)):
                groups.append(naming.vector(name, [free.pop(part) for part in parts]))
            elif one := spelling.only(
                name, found or spelling.meant(name, free, by_word), self.path
            ):
                groups.append(naming.Group(name, free.pop(one).sides))
        groups = sorted([*groups, *free.values()], key=lambda group: group.positions[0])
        return Source(self._store, {group.name: group for group in groups})

    def parts(self) -> "Source":
        """This file, with each end of an interval and each repeated column as a variable."""
        store = self._store
        return Source(store, naming.parts(self._groups.values(), store.labels, store.row_labels))

    @property
    def remarks(self) -> Mapping[int, str]:
        """By row, the comments among the rows that have been read."""
        return self._store.remarks

    def label(self, name: str) -> str:
        """What the file calls the variable `name`, or its first column."""
        return self._store.labels[self._groups[name].positions[0]]

    def is_categorical(self, name: str) -> bool:
        return self._groups[name].positions[0] in self._store.categorical

    def place(self, name: str, index: tuple[int, ...]) -> str:
        """Where the user finds the value of `name` at `index`, which begins with the row."""
        members = next(iter(self._groups[name].sides.values()))
        own_axes = max(len(index) - len(members[0][0]), 1)
        position = dict(members).get(index[own_axes:], members[0][1])
        return self._store.place(position, index[:own_axes])

    def survey(self, names: Iterable[str]) -> Unchecked:
        """Read these of `self.names`, and refuse nothing that concerns only a part of the file."""
        groups = [self._groups[name] for name in names]
        with unreadable(self.path):
            read = self._store.readings([p for group in groups for p in group.positions])
        survey = Unchecked({}, {}, {}, read.rows, read.faults)
        for group in groups:
            entries = {position: read.entries[position] for position in group.positions}
            if worded := [it.words for it in entries.values() if it.words is not None]:
                survey.words[group.name] = reduce(lambda a, b: np.where(a == "", b, a), worded)
            try:
                survey.variables[group.name] = self._surveyed(group, entries)
            except InputError as error:
                survey.problems[group.name] = str(error)
        return survey

    def _surveyed(self, group: naming.Group, entries: dict[int, Reading]) -> Variable:
        if defect := naming.defect(group, self._noun):
            raise InputError(f"{self.path}: {defect}")
        if problem := next((it.problem for it in entries.values() if it.problem), ""):
            raise InputError(problem)
        check_rows(self._store, {position: it.values.shape for position, it in entries.items()})
        return _assembled(
            self._store, group, {position: it.values for position, it in entries.items()}
        )

    def variables(self, names: Iterable[str]) -> list[Variable]:
        """The variables `names`: finite, ordered, and with the same number of rows."""
        groups = self.require(names)
        with unreadable(self.path):
            values = self._store.numbers([p for group in groups for p in group.positions])
        check_rows(self._store, {position: array.shape for position, array in values.items()})
        return [_assembled(self._store, group, values) for group in groups]

    def array(self, name: str) -> np.ndarray:
        """A whole array that has no row axis, such as mesh coordinates, even from a chunk."""
        (group,) = self.require([name])
        if "" not in group.sides:
            raise InputError(f"{self.path}: '{group.name}' must be exact, but is an interval.")
        with unreadable(self.path):
            values = self._store.whole.numbers(group.positions)
        return _stacked(group.sides[""], values)

    def others(self, names: Iterable[str], rows: int) -> dict[str, np.ndarray]:
        """Identifiers: whatever has one entry per row and does not belong to `names`."""
        found = [self.find(name) for name in names]
        used = {p for name in found if name is not None for p in self._groups[name].positions}
        labels = self._store.labels
        unused = [
            position for position, label in enumerate(labels) if label and position not in used
        ]
        with unreadable(self.path):
            columns = self._store.identifiers(unused, rows)
        result: dict[str, np.ndarray] = {}
        for position, values in columns.items():
            label, copy = labels[position], 1
            while label in result:
                copy += 1
                label = f"{labels[position]} ({copy})"
            result[label] = values
        return result

    def chunks(self, names: Iterable[str], rows: int) -> Iterator[tuple["Source", float]]:
        """Chunks of at most `rows` rows of `names`, each with the share of the file done."""
        if rows < 1:
            raise InputError(f"A chunk must have at least one row, not {rows}.")
        positions = [p for group in self.require(names) for p in group.positions]
        empty = True
        with unreadable(self.path):
            for store, done in self._store.chunks(positions, rows):
                empty = False
                yield Source(store, self._groups), done
        if empty:
            raise InputError(f"{self.path} {NO_ROWS}")

    def require(self, names: Iterable[str]) -> list[naming.Group]:
        """Refuse names that the file lacks, or whose columns make up no variable."""
        names = list(names)
        asked = {name: self.find(name) for name in names}
        if missing := [name for name, found in asked.items() if found is None]:
            raise InputError(self._missing(missing))
        claimed: dict[str | None, str] = {}
        for name, found in asked.items():
            if naming.trimmed(other := claimed.setdefault(found, name)) != naming.trimmed(name):
                raise InputError(
                    f"{self.path}: '{other}' and '{name}' both match the one {self._noun} "
                    f"'{found}'. Give each its own."
                )
        groups = [self._groups[str(asked[name])] for name in names]
        for group in groups:
            if defect := naming.defect(group, self._noun):
                raise InputError(f"{self.path}: {defect}")
        return groups

    def _missing(self, names: list[str]) -> str:
        """Why these names were not found, quoting the file's own labels."""
        for name in names:
            for whole in naming.group([(0, naming.trimmed(name))]):
                if found := self.find(whole):
                    return (
                        f"{self.path}: '{name}' names a part of a variable. Give just '{found}', "
                        f"which stands for {spelling.listed(self._labels([found]))}."
                    )
        row = self._store.header_row
        holder = f"Its header, row {row}, has" if row else "It has"
        return (
            f"{self.path} has no {self._noun} {spelling.listed(names, 30)}. "
            f"{holder} {spelling.listed(self._labels(self.names), 30) or 'none'}. "
            "Name each as NAME, or as NAME_lower and NAME_upper for an interval."
        )

    def _labels(self, names: list[str]) -> list[str]:
        """The labels of these variables, with only the first and the last of an array's."""
        labels = self._store.labels
        sides = (side for name in names for side in self._groups[name].sides.values())
        ends = sorted((side[0][1], side[-1][1]) for side in sides)
        return [labels[a] if a == b else f"{labels[a]}' ... '{labels[b]}" for a, b in ends]


def _assembled(store: Store, group: naming.Group, values: dict[int, np.ndarray]) -> Variable:
    name = group.name
    if "" in group.sides:
        exact = _stacked(group.sides[""], values)
        return Variable(name, exact, exact, exact=True, units=_units(store, group))
    lower, upper = (_stacked(group.sides[side], values) for side in ("lower", "upper"))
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


def _stacked(side: list[tuple[naming.Index, int]], values: dict[int, np.ndarray]) -> np.ndarray:
    """One array from the entries that hold its elements."""
    shape = naming.shape(side)
    if not shape:
        return values[side[0][1]]
    stack = np.stack([values[position] for _, position in sorted(side)], axis=-1)
    return stack.reshape(*stack.shape[:-1], *shape)
