"""Bounds, verdicts and drivers together, for any number of chunks of boxes."""

import dataclasses
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor
from tqdm import tqdm

from intervalprop import digits
from intervalprop.decisions import drivers, layout, reach
from intervalprop.decisions.chances import Chances
from intervalprop.decisions.verdicts import Verdicts, judge
from intervalprop.errors import BoundsWarning
from intervalprop.interval import Interval
from intervalprop.model.bounds import Bounds, Listing
from intervalprop.model.causes import cause
from intervalprop.model.flags import Tally
from intervalprop.model.query import Query
from intervalprop.model.surrogate import Surrogate
from intervalprop.questions.columns import named_inputs
from intervalprop.questions.requirements import Requirement
from intervalprop.questions.schema import Schema
from intervalprop.questions.tables import Chunk, Columns

VALUES_PER_CHUNK = 1 << 20
# A search takes milliseconds a box, and a progress bar moves once a chunk.
_SEARCHED_VALUES_PER_CHUNK, _SEARCHES_PER_CHUNK = 1 << 14, 1 << 12
_NO_ALLOWANCE = (
    "This model's bounds have no allowance for its own error, so a verdict near a limit may be "
    "wrong. Calibrate it, or fit the runs with `intervalprop fit RUNS`."
)


@dataclass(frozen=True)
class Findings:
    """`bounds` include any formulas. `listing` has the model's own outputs, and all columns."""

    bounds: Bounds
    listing: Listing
    verdicts: Verdicts | None
    drivers: dict[str, Tensor]


class Analysis:
    """`schema` names what the boxes bound. `counts` and `flags` tally the boxes so far."""

    def __init__(
        self,
        query: Query,
        schema: Schema | None = None,
        requirements: Sequence[Requirement] = (),
        with_drivers: bool = False,
        chances: Chances | None = None,
    ) -> None:
        self.chances, self.undefined = chances, dict[str, None]()
        self.query, self.schema = query, schema or query.box_schema
        self.requirements, self.with_drivers = requirements, with_drivers
        self.counts, self.flags, self.lacks_allowance = Counter[str](), Tally(), False
        self.withheld, self.settling, self._too_far = set[str](), list[Tensor](), ""

    def __call__(self, box: Interval, identifiers: Columns | None = None) -> Findings:
        query, verdicts, added = self.query, None, Columns()
        bounds, first = query(box), self.flags.boxes
        if chances := self.chances.of(box, first) if self.chances else {}:
            assert self.chances
            bounds = self.chances.flagged(bounds, chances)
        listing = query.listing(bounds)
        self._note_undefined(bounds)
        self.flags.add(
            bounds.flags, lambda flag, at: cause(query.surrogate, flag, query.hull(box[at, None]))
        )
        self.lacks_allowance = (
            listing.bounds.estimate_lower is None and not query.surrogate.calibration
        )
        if self.requirements:
            verdicts = judge(self.requirements, query, box, bounds)
            if self.chances and chances:
                verdicts = self.chances.judged(verdicts, chances, first)
            self.counts.update(verdicts.verdict.tolist())
            added = verdicts.columns(self.schema)
            self.withheld |= {text for text, it in verdicts.outcomes.items() if it.withheld.any()}
            self.settling += verdicts._settling.values()
        shares = drivers.shares(query, self.schema, box, bounds) if self.with_drivers else {}
        added |= drivers.columns(shares, query)
        if verdicts and query.request.worst_case and query.schema.outputs != listing.schema.outputs:
            added |= self._margin_at(verdicts, bounds)
        added |= query.columns(box)
        if self.chances and verdicts:
            added |= self.chances.columns(chances, verdicts)
        listing = dataclasses.replace(
            listing, identifiers=identifiers or {}, added=added, requirements=self.requirements
        )
        findings = Findings(bounds, listing, verdicts, shares)
        self._too_far = self._too_far or self._on_too_far(findings, box)
        return findings

    def _note_undefined(self, bounds: Bounds) -> None:
        own, names = len(self.query.surrogate.schema.channels), self.query.schema.channels
        if names[own:] and bounds.flags["crossed"].any():
            finite = layout.safe(bounds, self.query).width.isfinite().flatten(0, 1).all(0)
            self.undefined |= {
                it: None for at, it in enumerate(names) if at >= own and not finite[at]
            }

    def in_words(self, findings: Findings, box: Interval, row: int) -> list[str]:
        """The runs that one box waits for, since it lies too far beyond all others."""
        runs = findings.verdicts._settling.get(row, ()) if findings.verdicts else ()
        schema = self.query.surrogate.schema
        return [reach.in_words(it, self.query.hull(box[row, None])[0], schema) for it in runs]

    def _on_too_far(self, findings: Findings, box: Interval) -> str:
        if not (findings.verdicts and findings.verdicts._settling):
            return ""
        row = min(findings.verdicts._settling)
        text, outcome = max(findings.verdicts.outcomes.items(), key=lambda it: it[1].needed[row])
        which = f" in box {self.flags.boxes - len(box) + row + 1}" * (self.flags.boxes > 1)
        lines = [
            f"{text}: met by the bounds{which}, but the worst case lies far beyond every run, so a "
            f"pass needs a margin of {digits.number(float(outcome.needed[row]), 3)}. To settle it, "
            "add runs with",
            *self.in_words(findings, box, row),
        ]
        return "\n  ".join(lines)

    def _margin_at(self, verdicts: Verdicts, bounds: Bounds) -> Columns:
        """The inputs at which the margin is least: for a formula, no output's worst case."""
        ends = {-1: bounds.lower_at, 1: bounds.upper_at}
        at = {sign: layout.by_point(it, bounds, self.query) for sign, it in ends.items()}
        limits, rows = {it.text: it.limits for it in self.requirements}, []
        for box, text in enumerate(verdicts.governing.tolist()):
            outcome = verdicts.outcomes[text]
            sign = limits[text][outcome.side[box]].sign
            rows.append(at[sign][box, outcome.point[box], outcome.channel[box]])
        inputs = named_inputs(torch.stack(rows), self.query.schema)
        return {f"margin_at_{name}": values for name, values in inputs.items()}

    @property
    def raised(self) -> list[str]:
        """The flags that some box has."""
        return [flag for flag, count in self.flags.counts.items() if count]

    @property
    def on_withheld(self) -> str:
        return (
            f"{'; '.join(sorted(self.withheld))}: met by the bounds, but a guess about the runs "
            "may hide a worse result. It stays undecided until you settle that, as the model's "
            "notes tell."
        )

    def warn(self) -> None:
        self.flags.warn()
        warn_of_notes(self.query.surrogate)
        for text in self.undefined:
            message = f"{text!r} has no value in part of a box, so that box cannot pass."
            warnings.warn(message, BoundsWarning, stacklevel=3)
        for message in self.chances.remarks.values() if self.chances else ():
            warnings.warn(message, BoundsWarning, stacklevel=3)
        if self.withheld:
            warnings.warn(self.on_withheld, BoundsWarning, stacklevel=3)
        if self._too_far:
            warnings.warn(self._too_far, BoundsWarning, stacklevel=3)
        if self.requirements and self.lacks_allowance:
            warnings.warn(_NO_ALLOWANCE, BoundsWarning, stacklevel=3)


def warn_of_notes(surrogate: Surrogate) -> None:
    if notes := surrogate.provenance.notes:
        lines = [
            "Guessed or left out in reading the model's runs:",
            *notes,
        ]
        warnings.warn("\n  ".join(lines), BoundsWarning, stacklevel=4)


def rows_at_once(query: Query) -> int:
    budget = _SEARCHED_VALUES_PER_CHUNK if query.surrogate.pointwise else VALUES_PER_CHUNK
    # Each output is searched apart, so many of them would keep the progress bar still.
    most = max(32, _SEARCHES_PER_CHUNK // len(query.schema.channels))
    return min(
        most if query.surrogate.pointwise else 1 << 16, max(4, budget // query.values_per_box)
    )


def with_progress(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    style = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    with tqdm(desc="Propagating", total=1.0, delay=1, bar_format=style) as bar:
        for chunk in chunks:
            yield chunk
            bar.update(min(chunk[2], 1.0) - bar.n)
