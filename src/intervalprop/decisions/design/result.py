"""A design, with the evidence for it."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from intervalprop.decisions import names
from intervalprop.decisions.analysis import Analysis, worst_verdict
from intervalprop.decisions.design import summary
from intervalprop.decisions.design.brief import Brief
from intervalprop.decisions.design.optimiser import Optimiser
from intervalprop.decisions.spaces import Space
from intervalprop.decisions.worst_cases import WorstCase, worst_cases
from intervalprop.interval import Interval
from intervalprop.model.inference import Query
from intervalprop.model.surrogate import Surrogate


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

    labels, nominal, tolerance = names.input_labels(schema), dict[str, Any](), {}
    for index in (index for index, it in enumerate(brief.inputs) if it.chosen or it.widens):
        name, value = labels[index], float(best.nominal[0, index])
        nominal[name] = schema.categories[name][int(value)] if name in schema.categories else value
        tolerance[name] = float(f"{choices.tolerance(best)[0, index]:.12g}")
    lines = [
        *summary.choice(verdict, nominal, tolerance, schema),
        *summary.objective(brief.objective, objective, schema),
        *summary.requirements(brief.requirements, outcomes, schema),
        *summary.support(flags, [labels[index] for index in choices.held_back(best)]),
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
