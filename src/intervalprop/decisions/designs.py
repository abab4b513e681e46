"""A design, with the evidence for it and its summary in words."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from intervalprop import digits
from intervalprop.decisions.analysis import Analysis, worst_verdict
from intervalprop.decisions.brief import Brief, Objective
from intervalprop.decisions.optimiser import Optimiser
from intervalprop.decisions.spaces import Space
from intervalprop.decisions.verdicts import Outcome
from intervalprop.decisions.worst_cases import WorstCase, worst_cases
from intervalprop.files import names
from intervalprop.interval import Interval
from intervalprop.model.inference import Query
from intervalprop.model.surrogate import Surrogate
from intervalprop.questions.requirements import Requirement
from intervalprop.questions.schema import Schema

_HEADLINES = {
    "pass": "The best design that passes:",
    "fail": "No design passes. The nearest, which fails, is:",
    "undecided": "No design passes. The nearest, which is undecided, is:",
}
_STATES = "broken", "not shown to be met", "met"


@dataclass(frozen=True)
class Design:
    """The result of `design`. Unless it `passes`, it is the design that comes nearest.

    Attributes:
        verdict: "pass", "fail" or "undecided", as `check` gives for its box.
        nominal: The values that were chosen or toleranced, by input.
        tolerance: The tolerances of those inputs.
        objective: The objective's worst case, allowance included; for the widest tolerances, the
            factor by which those given were multiplied.
        margins: From the bound to the limit of each requirement; negative beyond it.
        lower: Its box, `[boxes, inputs]`; one row unless a category is unknown.
        upper: The same shape.
        worst_cases: One for each limit, and one for an output that is the objective.
        summary: All that in words, which `print` shows.
    """

    verdict: str
    nominal: dict[str, Any]
    tolerance: dict[str, float]
    objective: float | None
    margins: dict[str, float]
    lower: np.ndarray
    upper: np.ndarray
    worst_cases: list[WorstCase]
    summary: str

    @property
    def passes(self) -> bool:
        return self.verdict == "pass"

    def __str__(self) -> str:
        return self.summary


def find(brief: Brief, surrogate: Surrogate) -> Design:
    optimiser, schema = Optimiser(brief, surrogate), surrogate.schema
    best, choices, query = optimiser.best(), optimiser.choices, Query(surrogate)
    # Less the noise of adding a tolerance, which would show as 0.012499999999999999.
    box = choices.boxes(best).map(lambda end: end.apply_(lambda value: float(f"{value:.15g}")))
    analysis = Analysis(query, requirements=brief.requirements)
    findings = analysis(box)
    analysis.warn()
    flags = analysis.raised
    verdict = worst_verdict(analysis.counts + Counter(undecided=len(flags)))
    outcomes = findings.verdicts.outcomes if findings.verdicts else {}
    cases = worst_cases(brief.goals, box, findings.bounds, Space(surrogate).fullest_query())
    objective = _objective(brief, box, cases, float(best.factor[0, 0]))

    labels, nominal, tolerance = schema.input_labels, dict[str, Any](), {}
    for index in (index for index, it in enumerate(brief.inputs) if it.chosen or it.widens):
        name, value = labels[index], float(best.nominal[0, index])
        nominal[name] = schema.categories[name][int(value)] if name in schema.categories else value
        tolerance[name] = float(f"{choices.tolerance(best)[0, index]:.12g}")
    lines = [
        *_choice_lines(verdict, nominal, tolerance, schema),
        *_objective_lines(brief.objective, objective, schema),
        *_requirement_lines(brief.requirements, outcomes, schema),
        *_support_lines(flags, [labels[index] for index in choices.held_back(best)]),
    ]
    margins = {text: float(it.margin.min()) for text, it in outcomes.items()}
    ends = box.lower.numpy(), box.upper.numpy()
    return Design(verdict, nominal, tolerance, objective, margins, *ends, cases, "\n".join(lines))


def _objective(brief: Brief, box: Interval, cases: list[WorstCase], factor: float) -> float | None:
    if (objective := brief.objective) is None:
        return None
    if objective.output:
        return cases[-1].bound
    if objective.input is None:
        return factor
    return float((box.upper if objective.sign > 0 else box.lower)[0, objective.input])


def _choice_lines(
    verdict: str, nominal: dict[str, Any], tolerance: dict[str, float], schema: Schema
) -> Iterator[str]:
    yield _HEADLINES[verdict]
    for name, value in nominal.items():
        text = value if isinstance(value, str) else digits.number(value, 10)
        text += f" +/- {digits.number(tolerance[name], 10)}" if tolerance[name] else ""
        yield f"  {name} = {_with_unit(text, name, schema)}"


def _objective_lines(goal: Objective | None, value: float | None, schema: Schema) -> Iterator[str]:
    if goal is None or value is None:
        return
    if goal.is_tolerance:
        yield f"The tolerances are {digits.number(value, 8)} times those given."
    else:
        word, rounding = ("most", digits.UP) if goal.sign > 0 else ("least", digits.DOWN)
        text = _with_unit(digits.number(value, 5, rounding), goal.name, schema)
        yield f"Over its box, {goal.name} is at {word} {text}."


def _requirement_lines(
    required: Sequence[Requirement], outcomes: dict[str, Outcome], schema: Schema
) -> Iterator[str]:
    width = max(map(len, outcomes), default=0)
    for it in required:
        outcome = outcomes[it.text]
        least = digits.number(float(outcome.margin.min()), 3, digits.DOWN)
        margin = _with_unit(least, it.name, schema)
        yield f"  {it.text:{width}}  {_STATES[int(outcome.status.min())]}, margin {margin}"


def _support_lines(flags: Sequence[str], held_back: Sequence[str]) -> Iterator[str]:
    if flags:
        yield f"Its box is flagged ({', '.join(flags)}), so it cannot pass. Add runs there."
    elif held_back:
        yield f"It stops where the runs end, in {names.listed(held_back)}. More runs may do better."


def _with_unit(text: str, name: str, schema: Schema) -> str:
    return f"{text} {schema.unit_of(name)}".rstrip()
