"""The further a worst case lies beyond all runs, the more margin a `pass` needs."""

from collections.abc import Iterator
from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor

from intervalprop.interval import Interval
from intervalprop.model.corners import NEAR, Corners, Rows
from intervalprop.model.query import Query
from intervalprop.questions.schema import Schema

# For each range of the runs that a corner is further than `NEAR`, a margin of their whole spread is
# needed: about what a second effect as strong as the known ones would add. It is empirical.
_SPREADS = 1.0
_MOST_RUNS = 200


class Reach(NamedTuple):
    """The `margin` that each box needs, and the runs that would make that needless."""

    margin: Float[Tensor, " boxes"]
    runs: dict[int, Rows]


def reach(
    query: Query, box: Interval, columns: Int[Tensor, " boxes"], sign: int, margin: Tensor
) -> Reach:
    """Of the boxes that have some `margin`, but less than they need. The others need none."""
    needed, settling = torch.zeros_like(margin), {}
    inputs = query.surrogate.schema.input_size
    hull = query.hull(box)
    for rows, corners in _corners(query, hull, columns, sign, margin >= 0):
        excess = _beyond(corners, query, box[rows]) - NEAR
        if not (excess > 0).any():
            continue
        values = corners.output(corners.runs[:: 1 + len(corners.runs) // _MOST_RUNS])
        low, high = values.nan_to_num(float(values.nanmedian())).aminmax()
        each = _SPREADS * (high - low) * excess
        short = (each > margin[rows, None]).any(1)
        for row, own in zip(rows[short].tolist(), each[short], strict=True):
            needed[row] = own.max()
            x = corners.of(hull[row, :inputs])
            if (points := query.points_in(box[row, None])) is not None:
                x = points[corners.beyond(Interval.point(points[:, :inputs])).argmax(0), :inputs]
            settling[row] = x[own > 0].unique(dim=0)
    return Reach(needed, settling)


def _beyond(corners: Corners, query: Query, box: Interval) -> Float[Tensor, "boxes 3"]:
    """Of the part of each box that counts."""
    inputs = query.surrogate.schema.input_size
    found = corners.beyond(query.hull(box)[:, :inputs])
    for row, own in enumerate(box.split(1) if query.points_in(box[:1]) is not None else ()):
        points = query.points_in(own)
        assert points is not None
        each = corners.beyond(Interval.point(points[:, :inputs]))
        found[row] = each.amax(0) if len(each) else 0
    return found


def _corners(
    query: Query, hull: Interval, columns: Tensor, sign: int, wanted: Tensor
) -> Iterator[tuple[Tensor, Corners]]:
    """For the boxes that share a column, and the values of what only a formula names."""
    surrogate, schema = query.surrogate, query.surrogate.schema
    kept, counted = surrogate.provenance.runs, ~schema.in_field & ~schema.is_category
    predicts = surrogate.pointwise or surrogate.errors
    if kept is None or not predicts or int(counted.sum()) / 4 <= NEAR**2:
        return
    known = Interval(surrogate.domain.low, surrogate.domain.high).to("cpu")
    keys = torch.cat([columns[:, None], hull.centre[:, schema.input_size :]], dim=1)
    for key in keys[wanted].unique(dim=0):
        if estimate := query.estimator(int(key[0]), key[1:]):
            rows = (wanted & (keys == key).all(1)).nonzero()[:, 0]
            yield rows, Corners(estimate, sign, kept.x, known, counted, schema.is_category)


def in_words(run: Float[Tensor, " inputs"], box: Interval, schema: Schema) -> str:
    """A point of a box, `[inputs]`."""
    own = box[: schema.input_size]
    if ((run != own.lower) & (run != own.upper) & ~schema.is_category).any():
        values = zip(schema.input_labels, run.tolist(), strict=False)
        return ", ".join(f"{name} = {value:.7g}" for name, value in values)
    ends = {
        "upper": (run == own.upper) & (own.width > 0),
        "lower": (run == own.lower) & (own.width > 0),
    }
    (few, named), (many, _) = sorted(ends.items(), key=lambda it: int(it[1].sum()))
    names = [
        name for name, is_one in zip(schema.input_labels, named.tolist(), strict=False) if is_one
    ]
    if not names:
        return f"every input at its {many} end"
    return f"{', '.join(names)} at the {few} end, and the others at the {many} end"
