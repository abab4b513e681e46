"""The boxes of a question, in whichever form they are given."""

import dataclasses
import itertools
import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch

from intervalprop import files
from intervalprop.errors import BoundsWarning, InputError
from intervalprop.files import names, units
from intervalprop.files.naming import column_labels
from intervalprop.files.text.roles import Role
from intervalprop.interval import Interval
from intervalprop.questions import formula
from intervalprop.questions.arguments import (
    as_boxes,
    check_units,
    departs,
    labels_of,
    never_varied,
)
from intervalprop.questions.claims import claims
from intervalprop.questions.distributions import on_tails
from intervalprop.questions.inputs import FORMS, Category, Input, Known, plain, read_input, unit_in
from intervalprop.questions.question import SUFFIXES, Question
from intervalprop.questions.schema import Schema
from intervalprop.questions.tables import Chunk, Columns, Distributions, read_boxes, units_in

# By column of a box: the few values that it takes between its two ends.
Listed = dict[int, list[float]]


class Boxes(ABC):
    """`question` holds the requirements and all else that is asked of them.

    `distributions` has those of the boxes that have been read.
    """

    def __init__(self, question: Question, path: Path | None = None) -> None:
        self.question, self.path, self.distributions = question, path, Distributions()

    @property
    @abstractmethod
    def offered(self) -> list[str] | None:
        """The names that have a range; None if only reading can tell."""

    @abstractmethod
    def chunks(self, schema: Schema, rows: int) -> Iterator[Chunk]: ...

    @abstractmethod
    def units(self, schema: Schema) -> dict[str, str]:
        """Those that the boxes state for the inputs."""

    def listed(self, schema: Schema) -> Listed:
        return {}

    def gives(self, name: str, schema: Schema) -> bool:
        """Whether the name has a range here, beside the inputs."""
        return name in (self.offered or ())

    def warn_of_tails(self) -> None:
        if remark := on_tails(self.distributions):
            warnings.warn(remark, BoundsWarning, stacklevel=3)

    def whole(self, schema: Schema) -> tuple[Interval, Columns]:
        """All boxes, and the columns that identify them."""
        boxes, identifiers, _ = zip(*self.chunks(schema, 1 << 16), strict=True)
        joined = {name: np.concatenate([it[name] for it in identifiers]) for name in identifiers[0]}
        return Interval.cat(boxes), joined


def boxes_of(
    schema: Schema, given: Any, upper: Any = None, /, encoding: str | None = None, **keys: Any
) -> Boxes:
    """From a question's file or its `inputs`, a table of boxes, or the two ends of each box.

    `keys` are those of a question.
    """
    inputs = keys.pop("inputs", None)
    if (given is None) == (inputs is None):
        raise InputError("Give the inputs once: as a mapping, a table of boxes, or `lower, upper`.")
    given = inputs if given is None else given
    given, upper = (given.lower, given.upper) if isinstance(given, Interval) else (given, upper)
    if upper is not None:
        return Ends(given, upper, Question.of(**keys))
    if isinstance(given, str | Path) and Path(given).suffix.lower() in SUFFIXES:
        return Ranges(Question.of(given, **keys))
    if isinstance(given, str | Path) or hasattr(given, "columns"):
        return BoxTable(given, encoding, Question.of(**keys))
    if not (labels := labels_of(given)):
        raise InputError(
            f"Give each of {names.listed(schema.inputs)} its range by name, as in "
            f'{{"{next(iter(schema.inputs))}": [1.2, 1.6]}}; or give both `lower` and `upper`.'
        )
    named = {label: given[key] for label, key in labels.items()}
    if _has_ends(list(named), schema):
        return BoxTable(_as_rows(named), encoding, Question.of(**keys))
    return Ranges(Question.of(named, **keys))


def _has_ends(labels: list[str], schema: Schema) -> bool:
    """Whether some input is there only by its two ends, as `load_lower` and `load_upper`."""
    absent = {name for name in schema.inputs if not any(_named(it, [name]) for it in labels)}
    found = claims(labels, schema, Path("The table")) if absent else {}
    return any(it.name in absent and it.role is Role.LOWER for it in found.values())


def _as_rows(columns: dict[str, Any]) -> dict[str, Any]:
    single = not any(np.ndim(plain(it)) for it in columns.values())
    return {name: [it] for name, it in columns.items()} if single else columns


class BoxTable(Boxes):
    """A file, a DataFrame or a mapping of columns."""

    offered = None

    def __init__(self, table: files.Readable, encoding: str | None, question: Question) -> None:
        super().__init__(question, Path(table) if isinstance(table, str | Path) else None)
        self._table, self._encoding = table, encoding

    def chunks(self, schema: Schema, rows: int) -> Iterator[Chunk]:
        return read_boxes(self._table, schema, rows, self._encoding, self.distributions)

    def units(self, schema: Schema) -> dict[str, str]:
        return units_in(self._table, schema, self._encoding)

    def gives(self, name: str, schema: Schema) -> bool:
        try:
            self.units(dataclasses.replace(schema, inputs=schema.inputs | {name: ()}))
        except InputError:
            return False
        return True


class Ends(Boxes):
    """`lower` and `upper`, as arrays or by name."""

    def __init__(self, lower: Any, upper: Any, question: Question) -> None:
        super().__init__(question)
        self._ends = lower, upper

    @property
    def offered(self) -> list[str]:
        return [units.split(label)[0] for label in labels_of(self._ends[0])]

    def chunks(self, schema: Schema, rows: int) -> Iterator[Chunk]:
        parts = as_boxes(*self._ends, schema).split(rows)
        return ((box, {}, done / len(parts)) for done, box in enumerate(parts, 1))

    def whole(self, schema: Schema) -> tuple[Interval, Columns]:
        return as_boxes(*self._ends, schema), {}

    def units(self, schema: Schema) -> dict[str, str]:
        return _in_labels(labels_of(self._ends[0]), schema)


class Ranges(Boxes):
    """The one box that a question's `inputs` make."""

    def __init__(self, question: Question) -> None:
        super().__init__(question, question.path)
        self._entries = question.inputs or {}

    @property
    def offered(self) -> list[str]:
        return list(self._entries)

    def chunks(self, schema: Schema, rows: int) -> Iterator[Chunk]:
        inputs = self.inputs(schema)
        self._check_unused(schema, refuse=bool(self.question.require))
        if chosen := [
            name for name, it in zip(schema.input_labels, inputs, strict=True) if it.chosen
        ]:
            message = f"The box holds every choice of {names.listed(chosen)}. `design` picks one."
            warnings.warn(message, BoundsWarning, stacklevel=1)
        if own := {at: it.distribution for at, it in enumerate(inputs) if it.distribution}:
            self.distributions[0] = own
        ends = [it.covered.ends for it in inputs]
        yield Interval(*torch.tensor(ends, dtype=torch.float64).T[:, None].contiguous()), {}, 1.0

    def listed(self, schema: Schema) -> Listed:
        found = Listed()
        for at, it in enumerate(self.inputs(schema)):
            if isinstance(it.covered, Category) and len(values := sorted(it.covered.values)) > 1:
                has_gaps = any(b - a > 1 for a, b in itertools.pairwise(values))
                found |= {at: values} if has_gaps or not schema.discrete[at] else {}
        return found

    def units(self, schema: Schema) -> dict[str, str]:
        """In an input's name, or after its numbers."""
        found = _in_labels(self._entries, schema)
        for key, entry in self._entries.items():
            if name := _named(key, list(schema.inputs)):
                found[name] = found.get(name) or unit_in(entry)
        return found

    def free(self, schema: Schema) -> list[Input]:
        """For a design, which chooses among them."""
        inputs = self.inputs(schema)
        self._check_unused(schema, refuse=True)
        return inputs

    def inputs(self, schema: Schema) -> list[Input]:
        """One for each column of a box. A category of the model has positions for its values."""
        with self.question.blamed():
            integers = [*schema.integers, *self.question.integers]
            if odd := [name for name in integers if not _covered(name, schema)]:
                raise InputError(f"`integers` names {odd[0]!r}, which is not among the inputs.")
            whole = {label for name in integers for label in _covered(name, schema)}
            found, named = dict[str, Input](), dict[tuple[str, ...], str]()
            # An array first, so that an entry for one of its elements overrides it.
            for key in sorted(self._entries, key=lambda key: -len(_covered(key, schema))):
                labels = _covered(key, schema)
                if labels and (other := named.setdefault(tuple(labels), key)) != key:
                    raise InputError(f"{other!r} and {key!r} are the same input. Keep one.")
                found |= _read(key, self._entries[key], labels, whole, schema)
            if missing := [label for label in schema.input_labels if label not in found]:
                others = self._unused(schema)
                stray = f", and the model has no input {others[0]!r}" if others else ""
                raise InputError(f"`inputs` leaves out {names.listed(missing)}{stray}. {FORMS}")
        return [found[label] for label in schema.input_labels]

    def _unused(self, schema: Schema) -> list[str]:
        strays = [key for key in self._entries if not _covered(key, schema)]
        strays = [key for key in strays if not _named(key, list(schema.constants))]
        named = formula.named_in(self.question.formulas, [*schema.outputs, *self._entries])
        return [key for key in strays if key not in named or key in schema.outputs]

    def _check_unused(self, schema: Schema, refuse: bool) -> None:
        """A verdict must not seem to cover an input that the model knows nothing of."""
        if not (unused := self._unused(schema)):
            return
        reason = f"the model has no input {names.listed(unused)}, and no formula names it"
        if unused[0] in schema.outputs:
            reason = f"'{unused[0]}' is an output (a measurement goes under `given`)"
        message = (
            f"{self.question.origin}: {reason}, so it has no effect. The inputs are "
            f"{names.listed(schema.inputs)}."
        )
        if refuse:
            raise InputError(f"{message} Correct it, or take it out.")
        warnings.warn(message, BoundsWarning, stacklevel=1)


def _in_labels(labels: Iterable[str], schema: Schema) -> dict[str, str]:
    return {name: units.split(it)[1] for it in labels if (name := _named(it, list(schema.inputs)))}


def _named(key: str, known: list[str]) -> str | None:
    return names.find(key, known) or names.find(units.split(key)[0], known)


def _covered(key: str, schema: Schema) -> list[str]:
    """The columns of a box that a key names: all of an input's, or one."""
    if key in schema.constants:
        return []
    if found := _named(key, list(schema.inputs)):
        return column_labels({found: schema.inputs[found]})
    return [it] if "[" in key and (it := names.find(key, schema.input_labels)) else []


def _read(
    key: str, entry: Any, labels: list[str], whole: set[str], schema: Schema
) -> dict[str, Input]:
    name = _named(key, list(schema.inputs if labels else schema.constants)) or key.partition("[")[0]
    if key != name:
        check_units({name: units.split(key)[1]}, schema.units, "`inputs`")
    known = Known(
        name, schema.units.get(name, ""), modelled=True, values=schema.categories.get(name)
    )
    if not labels:
        if name in schema.constants:
            _check_constant(entry, known, schema)
        return {}
    entries = _by_element(plain(entry), schema.inputs[name]) if labels[1:] else [entry]
    return {
        label: _in_numbers(read_input(it, dataclasses.replace(known, whole=label in whole)), known)
        for label, it in zip(labels, entries, strict=True)
    }


def _by_element(entry: Any, shape: tuple[int, ...]) -> list[Any]:
    """An array takes one entry for all its values, an array of them, or one array for each end."""
    cells = np.array(entry, dtype=object) if isinstance(entry, list) else np.empty(0)
    if cells.shape == (2, *shape):
        if shape[0] == 2 == shape[-1]:
            raise InputError(
                f"{entry} could be two ranges, or the lower and the upper ends. Give each element "
                "its own entry, as NAME[0] and NAME[1]."
            )
        return cells.reshape(2, -1).T.tolist()
    if cells.shape == (*shape, 2) or cells.shape == shape != (2,):
        return cells.reshape(math.prod(shape), -1).tolist()
    return [entry] * math.prod(shape)


def _in_numbers(given: Input, known: Known) -> Input:
    if not known.values or not isinstance(given.values, Category):
        return given
    return dataclasses.replace(
        given, values=Category.of(map(known.values.index, given.values.values))
    )


def _check_constant(entry: Any, known: Known, schema: Schema) -> None:
    given: Any
    if isinstance(schema.constants[known.name], str):
        listed = next(iter(entry.values()), None) if isinstance(entry, Mapping) else entry
        given = list(map(str, listed if isinstance(listed, list | tuple) else [listed]))
    else:
        given = read_input(entry, known).covered.ends
    if departs(known.name, given, schema).any():
        raise InputError(never_varied(known.name, schema))
