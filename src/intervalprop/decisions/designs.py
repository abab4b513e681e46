"""A design, with the evidence for it and its summary in words."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from intervalprop import digits, files
from intervalprop.decisions.analysis import Analysis
from intervalprop.decisions.brief import Brief, Objective, widens
from intervalprop.decisions.chances import Chances, in_words
from intervalprop.decisions.reliable import optimiser_for
from intervalprop.decisions.verdicts import Outcome, judge, settling_columns, worst_verdict
from intervalprop.decisions.worst_cases import WorstCase, worst_cases
from intervalprop.decisions.writing import write_runs
from intervalprop.errors import counted
from intervalprop.files import names
from intervalprop.interval import Interval
from intervalprop.model.bounds import Bounds, frame_of
from intervalprop.model.query import Query
from intervalprop.questions.arguments import as_given
from intervalprop.questions.columns import named_inputs
from intervalprop.questions.inputs import tidy
from intervalprop.questions.requirements import Requirement
from intervalprop.questions.schema import Schema
from intervalprop.questions.tables import Columns, Distributions

if TYPE_CHECKING:
    import pandas as pd

_HEADLINES = {
    "pass": "The best design that passes:",
    "fail": "No design passes. The nearest, which fails, is:",
    "undecided": "No design passes. The nearest, which is undecided, is:",
}
_STATES = "broken", "not shown to be met", "met"
# An allowance of this share of a limit is worth a word.
_NOTABLE = 0.005
# A design far beyond the runs is sought again, with a little more than the margin that it needed.
_ATTEMPTS, _MORE_THAN_NEEDED = 3, 1.05


@dataclass(frozen=True, repr=False)
class Design:
    """The result of `design`. Unless it `passes`, it is the design that comes nearest.

    Attributes:
        verdict: "pass", "fail" or "undecided", as `check` gives for its box.
        nominal: The values that were chosen or toleranced, by input.
        tolerance: The tolerances of those inputs.
        objective: The objective's worst case, allowance included; for the widest tolerances, the
            factor by which those given were multiplied.
        margins: From the bound to the limit of each requirement; negative beyond it.
        lower: Its box, `[boxes, inputs]`; one row unless a category is unknown. Inputs that only
            a formula names are left out: `to_frame` has them.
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
    _tables: tuple[Columns, ...] = field(default=({}, {}, {}), compare=False)

    @property
    def passes(self) -> bool:
        return self.verdict == "pass"

    def to_frame(self) -> "pd.DataFrame":
        """Its box, as the table of boxes that `intervalprop design` writes."""
        return frame_of(self._tables[0])

    def settling_runs(self) -> "pd.DataFrame":
        """The inputs of the runs that would win back what the allowance costs, if that is much."""
        return frame_of(self._tables[2])

    def __repr__(self) -> str:
        return self.summary


def write(design: Design, output: Path) -> str:
    """Its box, and beside that its worst cases if the model knows them. Says what was written."""
    for path, columns in zip((output, cases_path(output)), design._tables, strict=False):
        if columns:
            with files.writing(path) as writer:
                writer.append(columns)
    count = counted(len(design.worst_cases), "worst case")
    cases = f", and {count} to confirm in the solver to {cases_path(output)}"
    lines = [f"Wrote its box to {output}" + cases * bool(design._tables[1])]
    if len(design.settling_runs()):
        path = write_runs(design._tables[2], output)
        lines.append(f"Wrote the runs that would win back the allowance to {path}")
    return "\n".join(lines)


def cases_path(output: Path) -> Path:
    return output.with_name(f"{output.stem}_worst_cases{output.suffix}")


def find(brief: Brief) -> Design:
    schema, query, spare = brief.space.schema, brief.space.query(), dict[str, float]()
    tried = []
    for _ in range(_ATTEMPTS):
        optimiser = optimiser_for(brief, spare)
        best, choices = optimiser.best(), optimiser.choices
        box = choices.boxes(best).map(lambda end: end.apply_(tidy))
        analysis = Analysis(query, schema, brief.requirements, chances=brief.chances(box))
        tried.append((best, choices, box, analysis, findings := analysis(box)))
        if not (analysis.settling and findings.verdicts):
            break
        # The margin that a box beyond the runs needs is known only once there is a box.
        for text, it in findings.verdicts.outcomes.items():
            spare[text] = min(spare.get(text, 0), -_MORE_THAN_NEEDED * float(it.needed.max()))
    passes = worst_verdict(analysis.counts) == "pass"
    best, choices, box, analysis, findings = tried[-1 if passes else 0]
    analysis.warn()
    flags = analysis.raised
    verdict = worst_verdict(analysis.counts + Counter(undecided=len(flags)))
    outcomes = findings.verdicts.outcomes if findings.verdicts else {}
    cases = worst_cases(brief.goals, box, findings.bounds, brief.space.fullest_query())
    objective = _objective(brief, box, cases, float(best.factor[0, 0]))

    labels, nominal, tolerance = schema.input_labels, dict[str, Any](), {}
    for index in (index for index, it in enumerate(brief.inputs) if it.chosen or widens(it)):
        name, value = labels[index], float(best.nominal[0, index])
        nominal[name] = schema.categories[name][int(value)] if name in schema.categories else value
        spread = 0 if brief.inputs[index].distribution else choices.tolerance(best)[0, index]
        tolerance[name] = float(f"{spread:.12g}")
    chances = analysis.chances
    assert chances
    by_chance = chances.decide
    allowances = {}
    if verdict == "pass" and not by_chance:
        allowances = _allowances(brief, query, box, findings.bounds, outcomes)
    hoped, hoped_cases = _without(allowances, brief, objective)
    lines = [
        *_choice_lines(verdict, nominal, tolerance, schema),
        *_objective_lines(brief.objective, objective, schema),
        *requirement_lines(brief.requirements * (not by_chance), outcomes, schema),
        *chance_lines(chances),
        *_allowance_lines(brief, allowances, outcomes, hoped, hoped_cases),
        *_support_lines(
            flags,
            analysis.flags.causes.values(),
            [labels[index] for index in choices.held_back(best)],
        ),
    ]
    margins = {text: float(it.margin.min()) for text, it in outcomes.items()}
    if by_chance:
        margins = {chances.text: float(findings.verdicts.margin.min())} if findings.verdicts else {}
    tables = (
        _box_columns(verdict, box, schema, chances.distributions),
        _case_columns(cases, schema),
        settling_columns((it[None] for it in hoped_cases), brief.space.surrogate.schema),
    )
    own = brief.space.surrogate.schema.input_size
    ends = (as_given(end, schema)[:, :own].numpy() for end in (box.lower, box.upper))
    cases = [
        it
        if it.inputs is None
        else replace(it, inputs=as_given(torch.tensor(it.inputs), schema).numpy())
        for it in cases
    ]
    summary = "\n".join(lines)
    return Design(
        verdict,
        nominal,
        tolerance,
        objective,
        margins,
        next(ends),
        next(ends),
        cases,
        summary,
        tables,
    )


def _box_columns(verdict: str, box: Interval, schema: Schema, laws: Distributions) -> Columns:
    lower, upper = (named_inputs(end, schema) for end in (box.lower, box.upper))
    columns = Columns()
    scattered = {schema.input_labels[at]: at for at in laws.get(0, ())}
    for name in schema.inputs:
        if name in scattered:
            columns[name] = np.array([str(it[scattered[name]]) for it in laws.values()])
        elif np.array_equal(lower[name], upper[name]):
            columns[name] = lower[name]
        else:
            columns |= {f"{name}_lower": lower[name], f"{name}_upper": upper[name]}
    label = np.full(len(box), "best" if verdict == "pass" else "nearest")
    return _beside({"design": label}, columns, schema)


def _case_columns(cases: list[WorstCase], schema: Schema) -> Columns:
    if not cases or cases[0].inputs is None:
        return {}
    about = {"case": np.array([it.purpose for it in cases])}
    about["output"] = np.array([it.output for it in cases])
    about["bound"] = np.array([it.bound for it in cases])
    if schema.is_field:
        about["point"] = np.array([it.point for it in cases])
    inputs = torch.from_numpy(np.array([it.inputs for it in cases]))
    return _beside(about, named_inputs(inputs, schema), schema)


def _beside(notes: Columns, inputs: Columns, schema: Schema) -> Columns:
    """A note gives way to an input of the same name."""
    taken = {name.casefold() for name in schema.inputs}
    return {f"note_{k}" if k in taken else k: values for k, values in notes.items()} | inputs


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


def requirement_lines(
    required: Sequence[Requirement], outcomes: dict[str, Outcome], schema: Schema
) -> Iterator[str]:
    width = max(map(len, outcomes), default=0)
    for it in required:
        outcome = outcomes[it.text]
        least = digits.number(float(outcome.margin.min()), 3, digits.DOWN)
        margin = _with_unit(least, it.name, schema)
        yield f"  {it.text:{width}}  {_STATES[int(outcome.status.min())]}, margin {margin}"


def chance_lines(chances: Chances) -> Iterator[str]:
    if chances.found:
        worst = max(chances.found.values(), key=lambda it: it.upper)
        allowed = f", and {chances.allowed:g} is allowed" if chances.allowed else ""
        yield f"The probability of breaking a requirement is {in_words(worst)}{allowed}."


def _allowances(
    brief: Brief, query: Query, box: Interval, bounds: Bounds, outcomes: dict[str, Outcome]
) -> dict[str, float]:
    """By requirement, how much of its margin the allowance takes, if that holds the design back."""
    if bounds.estimate_lower is None or not outcomes:
        return {}
    own = replace(bounds, lower=bounds.estimate_lower, upper=bounds.estimate_upper)
    estimated, found = judge(brief.requirements, query, box, own).outcomes, {}
    for text, outcome in outcomes.items():
        margin, without = (it.margin.min() for it in (outcome, estimated[text]))
        if without > 2 * margin and estimated[text].share.min() > _NOTABLE:
            found[text] = float(without - margin)
    return found


def _allowance_lines(
    brief: Brief,
    allowances: dict[str, float],
    outcomes: dict[str, Outcome],
    hoped: float | None,
    runs: list[Tensor],
) -> Iterator[str]:
    schema, goal = brief.space.schema, brief.objective
    for it in (it for it in brief.requirements if it.text in allowances):
        margin = digits.number(float(outcomes[it.text].margin.min()) + allowances[it.text], 3)
        yield (
            f"By the model's estimate, {it.text} has the margin "
            f"{_with_unit(margin, it.name, schema)}. The rest is the allowance for its error."
        )
    if goal is None or hoped is None:
        return
    what = "the tolerances' factor" if goal.is_tolerance else goal.name
    value, labels = _with_unit(digits.number(hoped, 3), goal.name, schema), schema.input_labels
    yield f"Without it, {what} could be about {value}. To gain that, run the worst cases" + (
        " of that design, add them to the runs and fit again:"
        if runs
        else ", add them and fit again."
    )
    for run in runs:
        pairs = zip(labels, run.tolist(), strict=False)
        yield "  " + ", ".join(
            f"{name} = {digits.input_value(it, schema.categories.get(name))}" for name, it in pairs
        )


def _without(
    allowances: dict[str, float], brief: Brief, reached: float | None
) -> tuple[float | None, list[Tensor]]:
    """The objective if those allowances were not needed, and the worst cases that could show it."""
    if not allowances or brief.objective is None or reached is None:
        return None, []
    optimiser, query = optimiser_for(brief, allowances), brief.space.fullest_query()
    box = optimiser.choices.boxes(best := optimiser.best())
    cases = worst_cases(brief.goals, box, query(box), query)
    hoped = _objective(brief, box, cases, float(best.factor[0, 0]))
    if hoped is None or brief.objective.sign * (reached - hoped) <= 0:
        return None, []
    own, size = (
        (it.inputs for it in cases if it.purpose in allowances),
        brief.space.surrogate.schema.input_size,
    )
    found = {tuple(it[:size].tolist()) for it in own if it is not None}
    return hoped, [torch.tensor(it, dtype=torch.float64) for it in sorted(found)]


def _support_lines(
    flags: Sequence[str], causes: Iterable[str], held_back: Sequence[str]
) -> Iterator[str]:
    if flags:
        yield f"Its box is flagged ({', '.join(flags)}), so it cannot pass."
        yield from causes
    elif held_back:
        yield f"It stops where the runs end, in {names.listed(held_back)}. More runs may do better."


def _with_unit(text: str, name: str, schema: Schema) -> str:
    return f"{text} {schema.unit_after(name)}".rstrip()
