"""A design in words, a few lines at a time."""

from collections.abc import Iterator, Sequence
from typing import Any

from intervalprop.decisions import digits, names
from intervalprop.decisions.design.brief import Objective
from intervalprop.decisions.requirements import Requirement
from intervalprop.decisions.verdicts import Outcome
from intervalprop.model.schema import Schema

_HEADLINES = {
    "pass": "The best design that passes:",
    "fail": "No design passes. The nearest, which fails, is:",
    "undecided": "No design passes. The nearest, which is undecided, is:",
}
_STATES = "broken", "not shown to be met", "met"


def choice(
    verdict: str, nominal: dict[str, Any], tolerance: dict[str, float], schema: Schema
) -> Iterator[str]:
    yield _HEADLINES[verdict]
    for name, value in nominal.items():
        text = value if isinstance(value, str) else digits.number(value, 10)
        text += f" +/- {digits.number(tolerance[name], 10)}" if tolerance[name] else ""
        yield f"  {name} = {_with_unit(text, name, schema)}"


def objective(goal: Objective | None, value: float | None, schema: Schema) -> Iterator[str]:
    if goal is None or value is None:
        return
    if goal.is_tolerance:
        yield f"The tolerances are {digits.number(value, 8)} times those given."
    else:
        word, rounding = ("most", digits.UP) if goal.sign > 0 else ("least", digits.DOWN)
        text = _with_unit(digits.number(value, 5, rounding), goal.name, schema)
        yield f"Over its box, {goal.name} is at {word} {text}."


def requirements(
    required: Sequence[Requirement], outcomes: dict[str, Outcome], schema: Schema
) -> Iterator[str]:
    width = max(map(len, outcomes), default=0)
    for it in required:
        outcome = outcomes[it.text]
        least = digits.number(float(outcome.margin.min()), 3, digits.DOWN)
        margin = _with_unit(least, it.name, schema)
        yield f"  {it.text:{width}}  {_STATES[int(outcome.status.min())]}, margin {margin}"


def support(flags: Sequence[str], held_back: Sequence[str]) -> Iterator[str]:
    if flags:
        yield f"Its box is flagged ({', '.join(flags)}), so it cannot pass. Add runs there."
    elif held_back:
        yield f"It stops where the runs end, in {names.listed(held_back)}. More runs may do better."


def _with_unit(text: str, name: str, schema: Schema) -> str:
    return f"{text} {names.unit_of(name, schema)}".rstrip()
