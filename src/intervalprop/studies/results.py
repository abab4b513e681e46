"""What a study returns, and what it writes to its folder."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from intervalprop import files
from intervalprop.atomic import replacing
from intervalprop.decisions.analysis import warn_of_notes
from intervalprop.decisions.brief import read_brief
from intervalprop.decisions.chances import Probability
from intervalprop.decisions.designs import Design, chance_lines, find, requirement_lines
from intervalprop.decisions.spaces import Space
from intervalprop.decisions.studied import StudySummary, pose_study
from intervalprop.decisions.verdicts import worst_verdict
from intervalprop.digits import resolving
from intervalprop.interval import Interval
from intervalprop.model.bounds import Listing, named_columns
from intervalprop.model.inference import Model
from intervalprop.model.query import Query
from intervalprop.questions.inputs import Range
from intervalprop.studies.evidence import RESULTS
from intervalprop.studies.outlook import Outlook
from intervalprop.studies.running.campaign import Campaign


@dataclass(frozen=True, repr=False)
class StudyResult:
    """Arrays are `[outputs]`, or have a field's shape, with a last axis if there are several.

    Attributes:
        lower: The bound, with the allowance for the model's error.
        upper: The same from above.
        attained_lower: The least value that a real run gave.
        attained_upper: The greatest.
        lower_at: By output, the inputs of the run that gave its least value anywhere.
        upper_at: The same for its greatest.
        converged: Whether the question is answered; or without one, whether every bound is within
            the tolerance of what was attained.
        ending: Why the study stopped, in words.
        runs: A row for each run, as in `runs.csv`.
        failures: For each run that failed, its folder and the cause.
        model: The surrogate, as `load` gives it.
        folder: Where all of this is kept.
        verdict: With requirements, "pass", "fail" or "undecided": for the box, or the design.
        design: If the question leaves something to choose, what `design` finds with the model.
        probability: With a distribution and requirements, as `probability` gives it.
    """

    lower: np.ndarray
    upper: np.ndarray
    attained_lower: np.ndarray
    attained_upper: np.ndarray
    lower_at: dict[str, dict[str, Any]]
    upper_at: dict[str, dict[str, Any]]
    converged: bool
    ending: str
    runs: pd.DataFrame
    failures: list[str]
    model: Model
    folder: Path
    _text: str
    verdict: str | None = None
    design: Design | None = None
    probability: Probability | None = None

    @classmethod
    def of(cls, campaign: Campaign, outlook: Outlook, summary: StudySummary) -> "StudyResult":
        schema = outlook.emulator.schema
        ranges = outlook.bounds, outlook.attained
        ends = (end for it in ranges for end in (it.lower, it.upper))
        lower, upper, least, most = (schema.shape_outputs(end[None])[0].numpy() for end in ends)
        lower_at, upper_at = (
            dict(zip(schema.channels, map(outlook.space.named, x), strict=True))
            for x in outlook.evidence.x[outlook.worst_runs()]
        )
        verdict, design, probability, answer = _answered(outlook, summary)
        return cls(
            *(lower, upper, least, most, lower_at, upper_at, summary.converged, summary.ending),
            runs=table_of_runs(campaign),
            failures=campaign.ledger.failures(),
            model=Model(outlook.emulator),
            folder=campaign.ledger.root,
            _text="\n".join([described(outlook), *outlook.space.notes, *answer]),
            verdict=verdict,
            design=design,
            probability=probability,
        )

    def __repr__(self) -> str:
        return f"{self.ending}\n{self._text}"


def _answered(
    outlook: Outlook, summary: StudySummary
) -> tuple[str | None, Design | None, Probability | None, list[str]]:
    """What is asked for of the verdict, the design and the probability; and that in words."""
    if outlook.space.is_design:
        design = find(read_brief(Space(outlook.emulator), outlook.space.question))
        return design.verdict, design, None, [design.summary]
    if not summary.require:
        warn_of_notes(outlook.emulator)
        return None, None, None, []
    posed = pose_study(outlook.emulator, summary, None)
    analysis = posed.analysis()
    findings = analysis(*posed.boxes.whole(analysis.schema))
    verdicts = findings.verdicts
    assert verdicts is not None
    analysis.warn()
    verdict = worst_verdict(analysis.counts)
    lines = requirement_lines(posed.requirements, verdicts.outcomes, posed.space.schema)
    if (chances := posed.chances).found:
        found = Probability.of(findings.listing, chances.allowed is not None)
        return verdict, None, found, [f"Verdict: {verdict}", *chance_lines(chances)]
    return verdict, None, None, [f"Verdict: {verdict}", *lines]


def described(outlook: Outlook) -> str:
    """Both ranges of each output, and the runs that attain them."""
    step, schema, lines = outlook.step(), outlook.emulator.schema, []
    for index, name in enumerate(schema.channels):
        ends = step.lower, step.upper, step.attained_lower, step.attained_upper
        lower, upper, least, most = _told_apart([end[index] for end in ends])
        where = " over all points" if schema.is_field else ""
        lines.append(f"{name}{where}: bounds {lower} to {upper}, attained {least} to {most}")
        for word, row in zip(("least", "most"), outlook.worst_runs()[:, index], strict=True):
            inputs = outlook.space.named(outlook.evidence.x[row])
            listed = ", ".join(
                f"{key}={_short(value, outlook.space.inputs[key])}" for key, value in inputs.items()
            )
            lines.append(f"  {word:5} at {listed} ({outlook.evidence.labels[row]})")
    return "\n".join(lines)


def table_of_runs(campaign: Campaign) -> pd.DataFrame:
    """With earlier runs first, so that it is all that a later study needs. A field is named by
    its file, and so earlier runs of a field are left out."""
    evidence, space, schema = campaign.evidence, campaign.space, campaign.evidence.schema
    runs, is_field = campaign.ledger.having("ok", "failed"), bool(schema and schema.is_field)
    outputs = [RESULTS] if is_field else schema.channels if schema else campaign.settings.outputs
    values = dict(zip(evidence.labels, evidence.y, strict=True))
    rows = []
    if not is_field:
        earlier = campaign.earlier
        for x, y in zip(earlier.x, earlier.y.tolist(), strict=True):
            rows.append(["earlier", *space.named(x).values(), *y, "ok", ""])
        for x in earlier.failed:
            rows.append(["earlier", *space.named(x).values(), *[None] * len(outputs), "failed", ""])
    for run in runs:
        found: list[Any] = [None] * len(outputs)
        if run.status == "ok":
            file = f"{run.label}/{campaign.reader.portable}"
            found = [file] if is_field else values[run.label].tolist()
        rows.append([run.number, *run.inputs.values(), *found, run.status, run.reason])
    taken = {name.casefold() for name in [*space.inputs, *outputs]}
    first, *last = (name + "_" * (name in taken) for name in ("run", "status", "reason"))
    return pd.DataFrame(rows, columns=[first, *space.inputs, *outputs, *last])


def write_runs(campaign: Campaign, path: Path) -> None:
    with replacing(path) as scratch:
        table_of_runs(campaign).to_csv(scratch, index=False, encoding="utf-8")


def write_bounds(outlook: Outlook, summary: StudySummary, path: Path) -> None:
    """As `propagate` would for the study's box, followed by what was attained."""
    schema, box = outlook.emulator.schema, outlook.space.box
    requirements = pose_study(outlook.emulator, summary, None).requirements
    ends = {"lower": outlook.bounds.lower, "upper": outlook.bounds.upper}
    ends |= {"attained_lower": outlook.attained.lower, "attained_upper": outlook.attained.upper}
    lower, upper, least, most = (schema.shape_outputs(end[None]) for end in ends.values())
    bounds = Query(outlook.emulator)(box)
    if outlook.space.ties.conditions:
        ends = vars(outlook.extremes.estimate)
        flags = outlook.emulator.flags(Interval.point(outlook.extremes.safe_at.flatten(0, 2)))
        own: dict[str, Any] = {f"estimate_{k}": schema.shape_outputs(it) for k, it in ends.items()}
        bounds = dataclasses.replace(
            bounds, flags={k: it.any()[None] for k, it in flags.items()}, **own
        )
    bounds = dataclasses.replace(bounds, lower=lower, upper=upper)
    columns = named_columns(bounds, schema)
    for name, values in named_columns(type(bounds)(least, most, {}), schema).items():
        output, _, end = name.rpartition("_")
        columns[f"{output}_attained_{end}"] = values
    with files.writing(path) as writer:
        writer.locate(schema.mesh)
        writer.append(columns)
    listing = Listing(bounds, schema, requirements=requirements)
    if along := listing.path_along(path):
        with files.writing(along) as writer:
            writer.append(listing.along(attained_lower=least, attained_upper=most))


def _told_apart(values: list[float]) -> list[str]:
    """With enough digits to show a thousandth of their spread, and without rounding noise."""
    size, spread = max(map(abs, values)), np.ptp(values)
    digits = 4 + int(np.log10(size / spread)) if 0 < spread < size else 4
    shown = [value if abs(value) > 1e-12 * size else 0.0 for value in values]
    return [f"{value:.{min(digits + 1, 15)}g}" for value in shown]


def _short(value: Any, its: Range) -> str:
    return (
        f"{value:.{max(7, resolving(its.low, its.high))}g}"
        if isinstance(value, float)
        else str(value)
    )
