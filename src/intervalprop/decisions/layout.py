"""Bounds in one layout, `[boxes, points, channels]`, whatever the shape of the outputs."""

import torch
from torch import Tensor

from intervalprop.interval import Interval
from intervalprop.model.bounds import Bounds
from intervalprop.model.query import Query
from intervalprop.propagation import COBYLA, GradientSearch


def by_point(values: Tensor, bounds: Bounds, query: Query) -> Tensor:
    """An array of `bounds` as `[boxes, points, channels]`, then any axis of inputs."""
    schema, shape = query.schema, bounds.lower.shape[1:]
    order = torch.arange(shape.numel()).view(1, *shape)
    order = schema.flatten_outputs(order, query.listed_points).view(-1, len(schema.channels))
    return values.flatten(1, len(shape)).cpu()[:, order]


def safe(bounds: Bounds, query: Query) -> Interval:
    return _ends(bounds.lower, bounds.upper, bounds, query)


def proved(bounds: Bounds, query: Query) -> Interval:
    """What a `pass` rests on: the certificate, where there is one."""
    if bounds.certified_lower is None:
        return safe(bounds, query)
    lower, upper = bounds.certified_lower, bounds.certified_upper
    return _ends(lower.minimum(bounds.lower), upper.maximum(bounds.upper), bounds, query)


def estimated(bounds: Bounds, query: Query) -> Interval:
    """The surrogate's own range, without allowance or calibration."""
    if bounds.estimate_lower is not None:
        return _ends(bounds.estimate_lower, bounds.estimate_upper, bounds, query)
    return _uncalibrated(safe(bounds, query), query)


def surely_reached(box: Interval, bounds: Bounds, query: Query) -> Interval:
    """Despite the model's error, some input gives at most `lower`, and some at least `upper`."""
    if bounds.inner_lower is not None:
        return _ends(bounds.inner_lower, bounds.inner_upper, bounds, query)
    surrogate = query.surrogate
    if surrogate.pointwise and not isinstance(surrogate.engine, GradientSearch | COBYLA):
        # The ends of an enclosure need not be attained, but its value at the centre is.
        bounds = query(Interval.point(box.centre))
    own, outer = estimated(bounds, query), safe(bounds, query)
    found = Interval(2 * own.lower - outer.lower, 2 * own.upper - outer.upper)
    known = found.width.isfinite()
    return Interval(found.lower.where(known, torch.inf), found.upper.where(known, -torch.inf))


def _ends(lower: Tensor, upper: Tensor, bounds: Bounds, query: Query) -> Interval:
    return Interval(lower, upper).map(lambda end: by_point(end, bounds, query))


def _uncalibrated(found: Interval, query: Query) -> Interval:
    """Each end moved inwards by the margin of the model's calibration, if it has one."""
    if not (calibration := query.surrogate.calibration):
        return found
    margin = calibration.margin.cpu().view(found.lower.shape[1:])
    return Interval(found.lower + margin, found.upper - margin)
