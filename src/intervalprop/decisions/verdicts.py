"""Whether the bounds of each box meet the requirements."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from intervalprop import digits
from intervalprop.decisions import layout
from intervalprop.decisions.reach import reach
from intervalprop.errors import InputError
from intervalprop.files.coordinates import is_logarithmic
from intervalprop.interval import Interval
from intervalprop.model.bounds import MOST_BOXES, Bounds, Listing, Printable, frame_of
from intervalprop.model.query import Query
from intervalprop.questions.columns import named_inputs
from intervalprop.questions.requirements import Limit, Requirement
from intervalprop.questions.schema import Schema

if TYPE_CHECKING:
    import pandas as pd

# From worst to best. A status is a position in this array.
WORDS = np.array(["fail", "undecided", "pass"])
FAIL, UNDECIDED, PASS = range(3)
# What was not read may go further at a box's worst case than in any run, so this much counts.
_UNREAD = 1.5


@dataclass(frozen=True)
class Outcome:
    """How each box fares under one requirement, flags aside. All are `[boxes]`.

    Attributes:
        status: `FAIL`, `UNDECIDED` or `PASS`.
        margin: From the bound to the limit, in the output's unit; negative beyond it.
        share: The margin over the size of the limit, which compares requirements.
        point: Where the margin is least.
        channel: In which channel.
        side: Which of the requirement's limits that is.
        bound: The output's there.
        limit: Its value there.
        withheld: Whether it would pass, but that a guess about the runs may hide a worse result.
        corner: Where the margin is least, if that is at a corner of the limit beside `point`, and
            else NaN.
        needed: The margin that a worst case so far beyond the runs needs, if it has less; else 0.
    """

    status: Tensor
    margin: Tensor
    share: Tensor
    point: Tensor
    channel: Tensor
    side: Tensor
    bound: Tensor
    limit: Tensor
    withheld: Tensor
    corner: Tensor
    needed: Tensor


@dataclass(frozen=True, repr=False)
class Verdicts(Printable):
    """What `check` finds. The arrays are `[boxes]`.

    Attributes:
        verdict: "pass" if the bounds meet every requirement and no flag is set; "fail" if some
            input in the box breaks one by more than the allowance; else "undecided".
        margin: From the bound to the governing limit, in its output's unit; negative beyond it.
            Between two formulas, it is their least difference.
        governing: The requirement with the worst verdict, and then the least margin for its size.
        worst_point: For a field, the row of the coordinates at which that margin is least.
        worst_node: Its number in the solver, if the result files gave numbers.
        worst_coordinates: That row, `[boxes, dim]`.
        bounds: What was judged.
        outcomes: The details of each requirement alone, by its text.
    """

    verdict: np.ndarray
    margin: np.ndarray
    governing: np.ndarray
    worst_point: np.ndarray | None
    worst_node: np.ndarray | None
    worst_coordinates: np.ndarray | None
    bounds: Bounds
    outcomes: dict[str, Outcome]
    _listing: Listing | None = field(default=None, compare=False)
    _settling: dict[int, Tensor] = field(default_factory=dict, compare=False)

    @property
    def margins(self) -> dict[str, np.ndarray]:
        """The margin of each requirement, by its text."""
        return {text: outcome.margin.numpy() for text, outcome in self.outcomes.items()}

    def to_frame(self) -> "pd.DataFrame":
        """A row for each box, with the columns that `intervalprop propagate --require` writes."""
        assert self._listing
        return self._listing.frame()

    def settling_runs(self) -> "pd.DataFrame":
        """The inputs of the runs to make for the boxes that lie too far beyond all runs to pass."""
        assert self._listing
        return frame_of(settling_columns(self._settling.values(), self._listing.schema))

    def _table(self) -> tuple[str, list[list[str]]]:
        margins = [digits.number(it, 3, digits.DOWN) for it in self.margin[:MOST_BOXES].tolist()]
        more = {"margin": margins, "governing": self.governing[:MOST_BOXES].tolist()}
        caption = f"Verdicts: {tallied(Counter(self.verdict.tolist()))}"
        return caption, self._listing.rows(more) if self._listing else []

    def columns(self, schema: Schema) -> dict[str, np.ndarray]:
        columns = {"verdict": self.verdict, "margin": self.margin, "governing": self.governing}
        if self.worst_point is None or self.worst_coordinates is None:
            return columns
        columns["worst_point"] = self.worst_point
        if self.worst_node is not None:
            columns["worst_node"] = self.worst_node
        if not schema.coordinate_names:
            return columns | {"worst_coordinates": self.worst_coordinates}
        axes = zip(schema.coordinate_names, self.worst_coordinates.T, strict=True)
        return columns | {f"worst_at_{name}": values for name, values in axes}


def settling_columns(runs: Iterable[Tensor], schema: Schema) -> dict[str, np.ndarray]:
    none = torch.zeros(0, schema.input_size, dtype=torch.float64)
    return named_inputs(torch.cat([none, *runs]).unique(dim=0), schema)


def judge(
    requirements: Sequence[Requirement], query: Query, box: Interval, bounds: Bounds
) -> Verdicts:
    safe, inner = layout.proved(bounds, query), layout.surely_reached(box, bounds, query)
    settling = dict[int, Tensor]()
    outcomes = {it.text: _outcome(it, query, box, safe, inner, settling) for it in requirements}
    status, margin, share, point, corner = (
        torch.stack([getattr(outcome, name) for outcome in outcomes.values()], dim=1)
        for name in ("status", "margin", "share", "point", "corner")
    )
    governing = _worst(status, share)
    status, margin, point = (it.gather(1, governing)[:, 0] for it in (status, margin, point))
    corner = corner.gather(1, governing)
    status = status.where(~flagged(bounds), status.clamp(max=UNDECIDED))
    is_field = query.schema.is_field
    numbers = query.schema.numbers if is_field and not query.listed_points else None
    return Verdicts(
        WORDS[status.numpy()],
        margin.numpy(),
        np.array(list(outcomes))[governing[:, 0].numpy()],
        point.numpy() if is_field else None,
        None if numbers is None else numbers[point].squeeze(1).long().numpy(),
        query.coordinates[point].where(corner.isnan(), corner).numpy() if is_field else None,
        bounds,
        outcomes,
        _settling={row: it for row, it in sorted(settling.items()) if status[row] != FAIL},
    )


def worst_verdict(counts: Counter[str]) -> str:
    return next((str(word) for word in WORDS if counts[word]), "pass")


def tallied(counts: Counter[str]) -> str:
    return ", ".join(f"{counts[word]:,} {word}" for word in ("pass", "fail", "undecided"))


def flagged(bounds: Bounds) -> Tensor:
    return torch.stack(list(bounds.flags.values())).any(0).cpu()


def _outcome(
    requirement: Requirement,
    query: Query,
    box: Interval,
    safe: Interval,
    inner: Interval,
    settling: dict[int, Tensor],
) -> Outcome:
    """Adds to `settling`, by box, the runs that a pass waits for."""
    channels = torch.tensor(requirement.channels)
    safe, inner = safe[..., channels], inner[..., channels]
    largest = safe.lower.abs().maximum(safe.upper.abs()).flatten(1).amax(1)
    sides = []
    for limit in requirement.limits:
        ends = (it.upper if limit.sign > 0 else -it.lower for it in (safe, inner))
        points, corners, (strict, lax), bounds, reached = _along(limit, query.coordinates, *ends)
        margin, at = _margins(strict, bounds).min(1)
        status = torch.where(limit.met(margin), PASS, UNDECIDED)
        status = status.where(limit.met(_margins(lax, reached).amin(1)), FAIL)
        withheld = (status == PASS) & ~limit.met(margin - _unread(requirement, limit, query))
        # Both limits of a range share one size, so that the nearer governs.
        size = max(abs(it.value) for it in requirement.limits) or largest
        share = (margin / size).nan_to_num(0.0).where(margin.isfinite(), margin)
        place, bound = at // len(channels), bounds.flatten(1).gather(1, at[:, None])[:, 0]
        where = points[place], channels[at % len(channels)]
        values = limit.sign * bound + 0.0, limit.sign * strict[place] + 0.0
        columns = where[0] * len(query.schema.channels) + where[1]
        needed, runs = reach(query, box, columns, limit.sign, margin.where(status == PASS, -1))
        for row, own in runs.items():
            settling[row] = torch.cat([settling.get(row, own), own]).unique(dim=0)
        status = status.where(~withheld & (needed == 0), UNDECIDED)
        sides.append((status, margin, share, *where, *values, withheld, corners[place], needed))
    stacked = [torch.stack(values, dim=1) for values in zip(*sides, strict=True)]
    side = _worst(stacked[0], stacked[2])
    found = [values.gather(1, side)[:, 0] for values in stacked]
    return Outcome(*[*found[:5], side[:, 0], *found[5:]])


def _margins(limits: Tensor, ends: Tensor) -> Tensor:
    return (limits[:, None] - ends).flatten(1)


def _along(limit: Limit, points: Tensor, safe: Tensor, reached: Tensor) -> tuple[Tensor, ...]:
    """Where a limit holds: the nearest points, any corners, its two values, and both ends.

    All are signed so that more is worse. At a corner between two points of a curve, both ends
    are interpolated, and that error is allowed for.
    """
    values, nearest = limit.sign * limit.at(points), torch.arange(len(points))
    if len(corners := limit.corners(points)):
        values = torch.cat([values, limit.sign * limit.at(corners, closed=True)], dim=1)
        nearest = torch.cat([nearest, (corners - points.T).abs().argmin(1)])
        worst, least = (_between(points, it, corners) for it in (safe, reached))
        safe = torch.cat([safe, worst.upper.nan_to_num(torch.inf, torch.inf)], 1)
        reached = torch.cat([reached, least.lower.nan_to_num(-torch.inf)], 1)
    holds = slice(None) if limit.course is None else ~values[0].isnan()
    if not len(nearest[holds]):
        raise InputError(
            "A requirement holds at none of these coordinates. Add some within its reach."
        )
    between = torch.cat([points.new_full((len(points),), torch.nan), corners[:, 0]])
    return nearest[holds], between[holds], values[:, holds], safe[:, holds], reached[:, holds]


def _between(points: Tensor, ends: Tensor, corners: Tensor) -> Interval:
    """`[boxes, corners, channels]`: a curved interpolation, give or take how far a straight one
    is from it. The axis is logarithmic if the points are spread so."""
    from intervalprop.files.interpolation import interpolate

    x, at = points.numpy(), corners.numpy()
    x, at = (np.log(x), np.log(at)) if is_logarithmic(x[:, 0]) else (x, at)
    columns, order = ends.transpose(0, 1).flatten(1).numpy(), x[:, 0].argsort()
    straight = np.column_stack([np.interp(at[:, 0], x[order, 0], it[order]) for it in columns.T])
    with np.errstate(invalid="ignore"):
        curved = interpolate(x, columns, at)
        both = curved + np.multiply.outer([-1, 1], abs(straight - curved))
    return Interval(*torch.from_numpy(both).unflatten(2, (len(ends), -1)).transpose(1, 2))


def _unread(requirement: Requirement, limit: Limit, query: Query) -> float:
    """How much further another reading of the runs' files may go towards a limit."""
    if (unread := query.surrogate.provenance.unread) is None:
        return 0.0
    if max(requirement.channels) >= unread.shape[1]:
        return torch.inf  # A formula's is not known.
    further = float(unread[int(limit.sign > 0), requirement.channels].max())
    # It is known of the field's extremes, and not of a part of the field.
    return torch.inf if further and limit.course else _UNREAD * further


def _worst(status: Tensor, share: Tensor) -> Tensor:
    """Of each row's entries with the worst status, that with the least share: `[boxes, 1]`."""
    worst = status == status.amin(1, keepdim=True)
    return share.nan_to_num().where(worst, torch.inf).argmin(1, keepdim=True)
