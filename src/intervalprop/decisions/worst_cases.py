"""The inputs at which an output comes nearest to a limit."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from intervalprop.decisions import layout
from intervalprop.interval import Interval
from intervalprop.model.bounds import Bounds
from intervalprop.model.query import Query
from intervalprop.questions.requirements import Limit, Requirement


class Goal(NamedTuple):
    """One end of an output: the greatest `sign * output` over a box, in any of the channels.

    `offset` is added at each point, where a limit changes over a field.
    """

    sign: int
    channels: list[int]
    purpose: str
    offset: Tensor | None = None


class Worst(NamedTuple):
    """For each box, the goal's value, and where in `points * channels` it lies."""

    value: Tensor
    column: Tensor


@dataclass(frozen=True)
class WorstCase:
    """Inputs to run in the solver, which should give a value of `output` within `bound`.

    Attributes:
        purpose: The requirement or the objective that it tests.
        output: The output, its channel, or the formula.
        end: Whether `bound` is the "lower" or the "upper" one.
        bound: With the allowance.
        point: For a field, the row of the coordinates.
        inputs: In the order of a box, then any that only a formula names; None
            if the model does not search its boxes.
    """

    purpose: str
    output: str
    end: str
    bound: float
    point: int | None
    inputs: np.ndarray | None


def goals_of(
    requirements: Iterable[Requirement], points: Tensor, around: bool = False
) -> list[Goal]:
    """`around` holds both neighbours of a corner between two points to its limit."""
    return [
        Goal(limit.sign, it.channels, it.text, _offset(limit, points, around))
        for it in requirements
        for limit in it.limits
    ]


def _offset(limit: Limit, points: Tensor, around: bool) -> Tensor | None:
    if limit.course is None:
        return None
    corners = limit.corners(points)
    offset, at_corners = (
        (limit.sign * (limit.value - it[0])).nan_to_num(-torch.inf, neginf=-torch.inf)
        for it in (limit.at(points), limit.at(corners, closed=True))
    )
    for x, its in zip(corners, at_corners, strict=True) if around or offset.isinf().all() else ():
        for apart in (points[:, 0] - x, x - points[:, 0]):
            nearest = apart.where(apart > 0, torch.inf).argmin()
            offset[nearest] = offset[nearest].maximum(its)
    return offset


def worst_of(goal: Goal, safe: Interval) -> Worst:
    """`safe` is `[boxes, points, channels]`."""
    channels = torch.tensor(goal.channels)
    values = (safe.upper if goal.sign > 0 else -safe.lower)[..., channels]
    if goal.offset is not None:
        values = (values + goal.offset[:, None]).where(goal.offset[:, None].isfinite(), -torch.inf)
    value, at = values.flatten(1).max(1)
    point, channel = at // len(channels), channels[at % len(channels)]
    return Worst(value, point * safe.lower.shape[2] + channel)


def inputs_at(goal: Goal, column: Tensor, bounds: Bounds, query: Query) -> Tensor:
    """For each box, the inputs that attain the goal's end of that column."""
    at = layout.by_point(bounds.upper_at if goal.sign > 0 else bounds.lower_at, bounds, query)
    return at.flatten(1, 2)[torch.arange(len(column)), column]


def worst_cases(
    goals: Iterable[Goal], boxes: Interval, bounds: Bounds, query: Query
) -> list[WorstCase]:
    """Each goal's worst case over all the boxes. `query` gives its inputs, if it can."""
    schema, safe, cases = query.schema, layout.safe(bounds, query), []
    located = query(boxes) if query.request.worst_case else None
    for goal in goals:
        worst = worst_of(goal, safe)
        box = int(worst.value.argmax())
        point, channel = divmod(int(worst.column[box]), len(schema.channels))
        at = inputs_at(goal, worst.column, located, query)[box] if located else None
        case = WorstCase(
            goal.purpose,
            schema.channels[channel],
            "upper" if goal.sign > 0 else "lower",
            float((safe.upper if goal.sign > 0 else safe.lower)[box, point, channel]),
            point if schema.is_field else None,
            None if at is None else at.numpy(),
        )
        cases.append(case)
    return cases
