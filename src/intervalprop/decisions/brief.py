"""What is given, and what is free, of each input of a design."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, TypeGuard

import numpy as np

from intervalprop.decisions.worst_cases import Goal, goals_of
from intervalprop.errors import InputError
from intervalprop.files import names
from intervalprop.files.naming import column_labels
from intervalprop.files.text.ranges import parse_range
from intervalprop.questions.requirements import Requirement, parse_all
from intervalprop.questions.schema import Schema

_FORMS = (
    "Give a number, a range [LOW, HIGH], {nominal: VALUE, tolerance: T} or "
    "{choose: [LOW, HIGH], tolerance: T}."
)


@dataclass(frozen=True)
class Input:
    """One value of a box: a nominal from `low` to `high`, plus or minus a tolerance.

    Attributes:
        options: If the nominal is one of a few values, those.
        cases: For a category that is not known, the values that must all pass.
        widens: Whether the tolerance is ours to widen, rather than a range that is given.
    """

    low: float
    high: float
    absolute: float = 0.0
    relative: float = 0.0
    options: tuple[float, ...] = ()
    cases: tuple[float, ...] = ()
    chosen: bool = False
    widens: bool = False
    given: tuple[float, float] | None = None


def read_inputs(inputs: Any, integers: Any, schema: Schema) -> list[Input]:
    """One for each value of a box, in its order."""
    if not isinstance(inputs, Mapping):
        raise InputError(f"`inputs` must give each of {names.listed(schema.inputs)}. {_FORMS}")
    inputs = {k: it for k, it in inputs.items() if not _is_constant(str(k), it, schema)}
    labels, found = schema.input_labels, dict[str, Input]()
    integers = [integers] if isinstance(integers, str) else integers or ()
    whole = {it for name in [*schema.integers, *integers] for it in _covered(str(name), schema)}
    # An array first, so that an entry for one of its elements overrides it.
    for name in sorted(inputs, key=lambda name: -len(_covered(str(name), schema))):
        for label in _covered(str(name), schema):
            found[label] = _input(label, inputs[name], schema, label in whole)
    if missing := [label for label in labels if label not in found]:
        raise InputError(f"`inputs` leaves out {names.listed(missing)}. {_FORMS}")
    return [found[label] for label in labels]


def _is_constant(name: str, entry: Any, schema: Schema) -> bool:
    """Whether it restates a column that never varied in the runs, and so is no input."""
    if names.find(name, schema.inputs) or not (found := names.find(name, schema.constants)):
        return False
    value = schema.constants[found]
    if isinstance(value, str) or isinstance(entry, Mapping):
        same = str(entry) == value
    else:
        same = all(math.isclose(end, value) for end in _range(found, entry))
    if not same:
        raise InputError(
            f"Every run had {found} = {value}, so the model cannot tell what another value does. "
            "Give that value, or add runs that vary it."
        )
    return True


def _covered(name: str, schema: Schema) -> list[str]:
    found = names.find(name, schema.inputs) or names.find(name, schema.input_labels)
    if found is None:
        raise InputError(f"The model has no input {name!r}; it has {names.listed(schema.inputs)}.")
    return column_labels({found: schema.inputs.get(found, ())})


def _input(label: str, entry: Any, schema: Schema, whole: bool) -> Input:
    if label in schema.categories:
        return _category(label, entry, schema.categories[label])
    if not isinstance(entry, Mapping):
        low, high = _range(label, entry)
        if whole and (low % 1 or high % 1):
            raise InputError(f"'{label}' takes whole numbers, not {entry!r}.")
        return Input((low + high) / 2, (low + high) / 2, given=(low, high))
    if set(entry) - {"tolerance"} not in ({"choose"}, {"nominal"}):
        raise InputError(f"'{label}' has the keys {list(entry)}. {_FORMS}")
    absolute, relative = _tolerance(label, entry.get("tolerance", 0))
    if whole and (relative or absolute % 1):
        raise InputError(f"'{label}' takes whole numbers, so its tolerance must be one too.")
    made = Input(0, 0, absolute, relative, widens=bool(absolute or relative) and not whole)
    choice: Any = entry["choose"] if "choose" in entry else _number(label, entry["nominal"])
    options: Sequence[float] = ()
    sizes = choice.get("values") if isinstance(choice, Mapping) else choice
    if _is_list(sizes) and len(sizes) > (2 if sizes is choice else 0):
        options = sorted({_number(label, value) for value in sizes})
        choice = options[0], options[-1]
    low, high = _range(label, choice)
    if whole:
        options = options or range(math.ceil(low), math.floor(high) + 1)
        if not options or any(value % 1 for value in options):
            raise InputError(f"'{label}' takes whole numbers, not {choice!r}.")
    return replace(made, low=low, high=high, options=tuple(options), chosen="choose" in entry)


def _category(label: str, entry: Any, known: list[str]) -> Input:
    chosen = isinstance(entry, Mapping) and list(entry) == ["choose"]
    values = entry["choose"] if chosen else entry
    found = [names.find(str(it), known) for it in (values if _is_list(values) else [values])]
    if not found or None in found:
        raise InputError(
            f"'{label}' is one of {names.listed(known)}, not {values!r}. Give one, a list that "
            "must all pass, or {choose: [...]}."
        )
    places = tuple(sorted({float(known.index(str(it))) for it in found}))
    if chosen:
        return Input(places[0], places[-1], options=places, chosen=True)
    return Input(places[0], places[0], cases=places)


def _range(label: str, entry: Any) -> tuple[float, float]:
    if _is_list(entry) and len(entry) == 2:
        low, high = (_number(label, end) for end in entry)
    elif isinstance(entry, str):
        try:
            low, high = parse_range(entry)
        except InputError as error:
            raise InputError(f"For '{label}', {error}") from None
    else:
        low = high = _number(label, entry)
    if low > high:
        raise InputError(f"The range of '{label}' runs from {low:g} down to {high:g}. Swap them.")
    return low, high


def _tolerance(label: str, entry: Any) -> tuple[float, float]:
    """As an amount, and as a share of the nominal value."""
    text = entry.strip().removeprefix("±").removeprefix("+-") if isinstance(entry, str) else entry
    percent = isinstance(text, str) and text.endswith("%")
    if (value := _number(label, text[:-1] if percent else text)) < 0:
        raise InputError(f"The tolerance of '{label}' is negative. Give it as 0.0005 or 2%.")
    return (0.0, value / 100) if percent else (value, 0.0)


def _number(label: str, value: Any) -> float:
    """Text too, since YAML takes 2e11 for text."""
    try:
        number = float(value) if isinstance(value, Real | str) else math.nan
    except ValueError:
        number = math.nan
    if isinstance(value, bool) or not math.isfinite(number):
        raise InputError(f"'{label}' has {value!r} where a number belongs. {_FORMS}")
    return number


def _is_list(value: Any) -> TypeGuard[Sequence[Any]]:
    return isinstance(value, list | tuple | np.ndarray)


@dataclass(frozen=True)
class Objective:
    """The worst case of `sign * name` is made least: of an output, an input, or the tolerances."""

    name: str
    sign: int
    output: Goal | None = None
    input: int | None = None

    @property
    def is_tolerance(self) -> bool:
        return self.output is None and self.input is None


@dataclass(frozen=True)
class Brief:
    inputs: list[Input]
    requirements: list[Requirement]
    objective: Objective | None

    @property
    def goals(self) -> list[Goal]:
        """One for each limit, then the objective's if it is an output."""
        last = self.objective.output if self.objective else None
        return goals_of(self.requirements) + ([last] if last else [])


def read_brief(
    schema: Schema,
    inputs: Any,
    require: Any = None,
    minimise: Any = None,
    maximise: Any = None,
    integers: Any = (),
) -> Brief:
    brief = Brief(
        read_inputs(inputs, integers, schema),
        parse_all(require, schema),
        _objective(minimise, maximise, schema),
    )
    widening = brief.objective is not None and brief.objective.is_tolerance
    if widening and not any(it.widens for it in brief.inputs):
        raise InputError(
            "To find the widest tolerances, give some input one to start from, as in "
            "{nominal: 0.01, tolerance: 0.0005}."
        )
    if not widening and not any(it.chosen for it in brief.inputs):
        raise InputError("There is nothing to choose. Give some input as {choose: [LOW, HIGH]}.")
    if not brief.requirements and (widening or not brief.objective):
        raise InputError(f"Add a requirement, as in `require: [{schema.outputs[0]} <= 100]`.")
    return brief


def _objective(minimise: Any, maximise: Any, schema: Schema) -> Objective | None:
    if minimise is not None and maximise is not None:
        raise InputError("Give `minimise` or `maximise`, and turn the other into a requirement.")
    name, sign = (minimise, 1) if maximise is None else (maximise, -1)
    if name is None:
        return None
    name = str(name[0] if isinstance(name, list | tuple) and len(name) == 1 else name)
    if found := schema.channels_named(name):
        return Objective(found[0], sign, Goal(sign, found[1], f"worst {found[0]}"))
    labels = schema.input_labels
    if (label := names.find(name, labels)) and label not in schema.categories:
        return Objective(label, sign, input=labels.index(label))
    if sign < 0 and name.strip().lower() in ("tolerance", "tolerances"):
        return Objective("tolerance", sign)
    raise InputError(
        f"The objective {name!r} is none of the outputs {names.listed(schema.outputs)}, nor an "
        "input. Name one, or write `maximise: tolerance`."
    )
