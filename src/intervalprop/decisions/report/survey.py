"""Every box in a few numbers, so that a thousand fields need not be held at once."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch

from intervalprop.decisions import layout
from intervalprop.decisions.analysis import Analysis, Findings, rows_at_once, with_progress
from intervalprop.decisions.requirements import Limit, Requirement
from intervalprop.decisions.verdicts import PASS, UNDECIDED, WORDS, Outcome
from intervalprop.interval import Interval

_ALL_FEATURED, _FEATURED = 4, 3


@dataclass(frozen=True)
class Check:
    """One box under one requirement, as in `Outcome`. A flag keeps it from passing."""

    requirement: Requirement
    status: int
    margin: float
    share: float
    point: int
    channel: int
    limit: Limit

    @property
    def verdict(self) -> str:
        return str(WORDS[self.status])

    @property
    def urgency(self) -> tuple[int, float]:
        """Less is worse."""
        return self.status, self.share


@dataclass(frozen=True, eq=False)
class Row:
    """One box. `safe` and `estimated` are `[channels, 2]`: the extremes over any mesh."""

    name: str
    box: Interval
    safe: np.ndarray
    estimated: np.ndarray
    flags: list[str]
    checks: list[Check]

    def governing(self, channel: int | None = None) -> Check | None:
        """Of all its checks, or of those on one channel."""
        on = [it for it in self.checks if channel is None or channel in it.requirement.channels]
        return min(on, key=lambda it: it.urgency, default=None)

    def urgency(self, channel: int | None = None) -> tuple[int, float]:
        """Less is worse. Without a requirement, flagged and then wide ranges come first."""
        if check := self.governing(channel):
            return check.urgency
        lower, upper = self.safe[channel or 0]
        return UNDECIDED if self.flags else PASS, lower - upper


class Survey:
    """`rows` are in the order given. Boxes without a name are numbered."""

    def __init__(self, analysis: Analysis, boxes: Interval, names: Sequence[str]) -> None:
        self.rows: list[Row] = []
        names = names or [f"box {number + 1}" for number in range(len(boxes))]
        parts = boxes.split(rows_at_once(analysis.query))
        for box, _, _ in with_progress((it, {}, i / len(parts)) for i, it in enumerate(parts, 1)):
            done = len(self.rows)
            self.rows += _rows(analysis, analysis(box), box, names[done : done + len(box)])

    def worst_first(self, channel: int | None = None) -> list[Row]:
        return sorted(self.rows, key=lambda row: row.urgency(channel))

    def worst_under(self, requirement: int) -> Row:
        return min(self.rows, key=lambda row: row.checks[requirement].urgency)

    def counts_under(self, requirement: int) -> Counter[str]:
        return Counter(row.checks[requirement].verdict for row in self.rows)

    def flagged(self, flag: str) -> list[Row]:
        return [row for row in self.rows if flag in row.flags]

    def featured(self) -> list[Row]:
        """The boxes to show in detail: all of a few, or else the worst under each requirement."""
        if len(self.rows) <= _ALL_FEATURED:
            return self.rows
        ranked = self.worst_first()
        each = map(self.worst_under, range(len(ranked[0].checks)))
        chosen = list(dict.fromkeys([ranked[0], *each, *ranked[:_FEATURED]]))[:_FEATURED]
        return sorted(chosen, key=Row.urgency)


def _rows(analysis: Analysis, findings: Findings, box: Interval, names: Sequence[str]) -> list[Row]:
    bounds, query, rows = findings.bounds, analysis.query, []
    safe, estimated = (
        torch.stack([it.lower.amin(1), it.upper.amax(1)], dim=2).numpy()
        for it in (layout.safe(bounds, query), layout.estimated(bounds, query))
    )
    outcomes = findings.verdicts.outcomes if findings.verdicts else {}
    for index, name in enumerate(names):
        flags = [flag for flag, raised in bounds.flags.items() if raised[index]]
        checks = [_check(it, outcomes[it.text], index, flags) for it in analysis.requirements]
        rows.append(Row(name, box[index, None], safe[index], estimated[index], flags, checks))
    return rows


def _check(requirement: Requirement, outcome: Outcome, box: int, flags: list[str]) -> Check:
    status, margin, share, point, channel, side = (it[box].item() for it in vars(outcome).values())
    status = min(status, UNDECIDED) if flags else status
    return Check(requirement, status, margin, share, point, channel, requirement.limits[side])
