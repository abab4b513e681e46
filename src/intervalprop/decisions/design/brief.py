"""What a user asks of a design, checked against the model."""

from dataclasses import dataclass
from typing import Any

from intervalprop.decisions import names
from intervalprop.decisions.design.inputs import Input, read_inputs
from intervalprop.decisions.requirements import Requirement, parse_all
from intervalprop.decisions.worst_cases import Goal, goals_of
from intervalprop.errors import InputError
from intervalprop.model.schema import Schema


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
    if found := names.channels_named(name, schema):
        return Objective(found[0], sign, Goal(sign, found[1], f"worst {found[0]}"))
    labels = names.input_labels(schema)
    if (label := names.find(name, labels)) and label not in schema.categories:
        return Objective(label, sign, input=labels.index(label))
    if sign < 0 and name.strip().lower() in ("tolerance", "tolerances"):
        return Objective("tolerance", sign)
    raise InputError(
        f"The objective {name!r} is none of the outputs {names.listed(schema.outputs)}, nor an "
        "input. Name one, or write `maximise: tolerance`."
    )
