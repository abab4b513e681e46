"""Every box in a few numbers, and the most critical ones in detail."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from intervalprop import digits
from intervalprop.decisions import drivers, layout
from intervalprop.decisions.analysis import Analysis, Findings, rows_at_once, with_progress
from intervalprop.decisions.spaces import Space
from intervalprop.decisions.verdicts import PASS, UNDECIDED, WORDS, Outcome
from intervalprop.decisions.worst_cases import Goal, WorstCase, goals_of, worst_cases, worst_of
from intervalprop.interval import Interval
from intervalprop.model.query import Query
from intervalprop.questions.requirements import Limit, Requirement
from intervalprop.questions.schema import Schema
from intervalprop.runs.provenance import KeptRuns

_ALL_FEATURED, _FEATURED = 4, 3
_MOST_UNLIMITED_CHANNELS = 3


@dataclass(frozen=True)
class Check:
    """One box under one requirement, as in `Outcome`. `value` is the limit's at `point`.

    A flag keeps it from passing.
    """

    requirement: Requirement
    status: int
    margin: float
    share: float
    point: int
    channel: int
    limit: Limit
    bound: float
    value: float
    withheld: bool
    corner: float
    needed: float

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
    settling: Sequence[str] = ()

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

    def foremost_checks(self) -> list[tuple[Row, Check]]:
        """Each requirement that some box does not pass, with its worst box; or else the closest."""
        count = len(self.rows[0].checks)
        worst = [
            (row, row.checks[at]) for at, row in enumerate(map(self.worst_under, range(count)))
        ]
        worst.sort(key=lambda pair: pair[1].urgency)
        return [
            it
            for it in worst
            if it[1].status != PASS and (it[1].margin <= 0 or it[1].withheld or it[1].needed)
        ] or worst[:1]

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
        for it in (layout.proved(bounds, query), layout.estimated(bounds, query))
    )
    outcomes = findings.verdicts.outcomes if findings.verdicts else {}
    for index, name in enumerate(names):
        flags = [flag for flag, raised in bounds.flags.items() if raised[index]]
        checks = [_check(it, outcomes[it.text], index, flags) for it in analysis.requirements]
        rows.append(
            Row(
                name,
                box[index, None],
                safe[index],
                estimated[index],
                flags,
                checks,
                analysis.in_words(findings, box, index),
            )
        )
    return rows


def _check(requirement: Requirement, outcome: Outcome, box: int, flags: list[str]) -> Check:
    status, margin, share, point, channel, side, *rest = (
        it[box].item() for it in vars(outcome).values()
    )
    status = min(status, UNDECIDED) if flags else status
    return Check(
        requirement, status, margin, share, point, channel, requirement.limits[side], *rest
    )


@dataclass(frozen=True)
class InputRow:
    """An input's range, and its value in each worst case. A field has many values."""

    name: str
    lower: np.ndarray
    upper: np.ndarray
    cases: list[np.ndarray]


@dataclass(frozen=True)
class RealRun:
    """The run in a box that goes furthest towards a goal; or else the nearest to the worst case."""

    label: str
    inputs: np.ndarray
    value: float
    inside: bool = True


class Closeup:
    """`safe`, `estimated` and `nominal` are `[points, channels]`.

    `locating` gives the worst-case inputs. `real` has a run, or None, for each of the `cases`.
    """

    def __init__(self, row: Row, space: Space, query: Query, locating: Query) -> None:
        self.row, self._schema = row, query.schema
        bounds = query(row.box)
        self.safe, self.estimated = (
            layout.safe(bounds, query)[0],
            layout.estimated(bounds, query)[0],
        )
        self.cases = worst_cases(goals := self._goals(), row.box, bounds, locating)
        found, runs = query.runs_in(row.box), query.surrogate.provenance.runs
        self.real = [
            (_furthest(goal, runs, *found) or _nearest(goal, case, runs, query))
            if found and runs
            else None
            for goal, case in zip(goals, self.cases, strict=True)
        ]
        middle = query.centre(row.box)
        self.centre = middle.where(~space.schema.discrete, middle.floor())
        self.nominal = layout.estimated(query(Interval.point(self.centre)), query).centre[0]
        self._hull = query.hull(row.box)
        shares = drivers.shares(query, space.schema, row.box, bounds)
        groups = space.schema.input_groups.items()
        self._shares = {name: shares[name][0] for name, at in groups if row.box.width[0, at].any()}

    def focus(self, channel: int) -> tuple[int, int]:
        """The end of a channel that matters, as a sign, and the point at which it is extreme."""
        lower, upper = self.row.safe[channel]
        check = self.row.governing(channel)
        if check and check.limit.course:
            return check.limit.sign, check.point
        sign = check.limit.sign if check else 1 if abs(upper) >= abs(lower) else -1
        return sign, int((self.safe.upper if sign > 0 else -self.safe.lower)[:, channel].argmax())

    def extreme(self, channel: int) -> tuple[float, float]:
        """The bound at that end, and the limit's corner if it lies there and not at the point."""
        (sign, point), check = self.focus(channel), self.row.governing(channel)
        if check and check.limit.course and check.channel == channel:
            return check.bound, check.corner
        return float((self.safe.upper if sign > 0 else self.safe.lower)[point, channel]), math.nan

    def shares(self, channel: int) -> dict[str, float]:
        point = self.focus(channel)[1]
        return {name: float(share[point, channel]) for name, share in self._shares.items()}

    def narrowed(self) -> list[tuple[str, list[float], list[float]]]:
        """Each uncertain number, with its range in the box and what the conditions leave of it."""
        before, after = (
            torch.cat([it.lower, it.upper]).T.tolist() for it in (self.row.box, self._hull)
        )
        named = zip(self._schema.input_labels, before, after, strict=True)
        return [it for it in named if it[1][0] < it[1][1] and it[0] not in self._schema.categories]

    def inputs(self, cases: Sequence[WorstCase]) -> list[InputRow]:
        lower, upper = self._hull.lower[0].numpy(), self._hull.upper[0].numpy()
        known = [case.inputs for case in cases if case.inputs is not None]
        return [
            InputRow(name, lower[at], upper[at], [inputs[at] for inputs in known])
            for name, at in self._schema.input_groups.items()
        ]

    def _goals(self) -> list[Goal]:
        if self.row.checks:
            return goals_of((it.requirement for it in self.row.checks), self._schema.coordinates)
        return [
            Goal(sign, [channel], f"{word} {name}")
            for channel, name in enumerate(self._schema.channels[:_MOST_UNLIMITED_CHANNELS])
            for sign, word in ((-1, "least"), (1, "greatest"))
        ]


def _furthest(goal: Goal, runs: KeptRuns, rows: Tensor, values: Interval) -> RealRun | None:
    if not len(rows):
        return None
    own = goal._replace(offset=None if goal.offset is None else goal.offset[runs.nodes])
    worst = worst_of(own, values)
    if not worst.value[at := int(worst.value.argmax())].isfinite():
        return None
    value = (values.upper if goal.sign > 0 else values.lower)[at].flatten()[worst.column[at]]
    return RealRun(runs.labels[rows[at]], runs.x[rows[at]].numpy(), float(value))


def _nearest(goal: Goal, case: WorstCase, runs: KeptRuns, query: Query) -> RealRun | None:
    if case.inputs is None:
        return None
    at, size = torch.tensor(case.inputs), runs.x.shape[1]
    row = ((runs.x - at[:size]) / runs.x.std(0)).nan_to_num(0, 0, 0).norm(dim=1).argmin()
    found = query.runs_in(Interval.point(torch.cat([runs.x[row], at[size:]])[None]))
    run = _furthest(goal, runs, *found) if found else None
    return replace(run, inside=False) if run else None


def place(point: int, schema: Schema, corner: float = math.nan) -> str:
    """Such as "node 6 (x = 1, y = 0.5)", or on a curve "time = 2 s"."""
    mesh, label = schema.coordinates, f"point {point}"
    if (numbers := schema.numbers) is not None:
        kind = "cell" if schema.cells and schema.cells["centred"] else "node"
        label = f"{kind} " + "/".join(f"{number:.0f}" for number in numbers[point].tolist())
        if numbers.equal(mesh):
            return label
    position = mesh[point].where(mesh[point].abs() > 1e-12 * mesh.abs().amax(0), 0.0)
    position = position if math.isnan(corner) else position.new_tensor([corner])
    values = [digits.number(value, 5) for value in position.tolist()]
    if schema.coordinate_names:
        values = [
            f"{name} = {value} {schema.coordinate_units.get(name, '')}".rstrip()
            for name, value in zip(schema.coordinate_names, values, strict=True)
        ]
    unbroken = (value.replace(" ", "\N{NO-BREAK SPACE}") for value in values)
    is_curve = len(schema.coordinate_names) == 1 and numbers is None
    return next(unbroken) if is_curve else f"{label} ({', '.join(unbroken)})"
