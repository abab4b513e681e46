"""The region that a set of runs speaks for."""

import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop.emulation import gaps
from intervalprop.emulation.encodings import categorical, field_directions, loggable, varying
from intervalprop.emulation.folds import Rows, first_of_each, labels_of
from intervalprop.interval import Interval
from intervalprop.model.emulator import Balls, Span, Support
from intervalprop.model.emulator.encoding import Inputs
from intervalprop.model.emulator.support import on_scale
from intervalprop.model.schema import Schema

_MOST_RUNS, _WIDEST_MARGIN = 2000, 0.15


def support(
    schema: Schema, x: Inputs, failed: Inputs, missed: Rows, domain: Interval | None
) -> Support:
    """A `domain` is known to be the region of interest, so nothing in it is outside or a gap."""
    some = x[torch.randperm(len(x), generator=torch.Generator().manual_seed(0))[:_MOST_RUNS]]
    floors = (x.amin(0) / 4).where(_drawn_on_log_scale(schema, some), 0)
    origin, top = on_scale(x, floors).aminmax(dim=0)
    scalar = varying(x) & ~schema.in_field
    # In distances, all values of the input fields together count as one input.
    weight = torch.where(schema.in_field, max(int(schema.in_field.sum()), 1) ** -0.5, 1.0)
    scale = (weight / (top - origin)).where(varying(x), 0)

    def unit(points: Inputs) -> Inputs:
        return (on_scale(points, floors) - origin) * scale

    u = unit(some)
    u = u[first_of_each(labels_of(u))]
    axes = (scalar & ~schema.discrete).nonzero()[:, 0].tolist() if domain is None else []
    reach = _reach(schema, x, floors)
    if domain is not None:
        reach = Interval(reach.lower.minimum(domain.lower), reach.upper.maximum(domain.upper))
    mixed = (scalar & ~categorical(schema)).nonzero()[:, 0].tolist() if domain is None else []
    others = x[torch.ones(len(x), dtype=torch.bool).index_fill(0, missed, False)][:_MOST_RUNS]
    large, hollows = gaps.empty_balls(u, axes)
    return Support(
        reach.lower,
        reach.upper,
        floors,
        origin,
        scale,
        gaps.joined([large, *(_untried(schema, x, u) if domain is None else [])], u),
        hollows,
        *gaps.thin_directions(u, mixed),
        *gaps.one_at_a_time(u, mixed),
        _span(schema, x),
        gaps.surroundings(unit(failed), u, varying(x)),
        gaps.surroundings(unit(x[missed]), unit(others), varying(x)),
    )


def _untried(schema: Schema, x: Inputs, u: Inputs) -> list[Balls]:
    """Whole numbers and categories that no run had."""
    spans, named = (x.amax(0) - x.amin(0)).tolist(), categorical(schema)
    axes = (schema.discrete & varying(x) & ~schema.in_field).nonzero()[:, 0].tolist()
    numbers = [gaps.between_levels(u, it, 1.5 / spans[it]) for it in axes if not named[it]]
    return [
        *numbers,
        gaps.unseen_categories(u, {it: round(spans[it]) + 1 for it in axes if named[it]}),
    ]


def _drawn_on_log_scale(schema: Schema, x: Inputs) -> Tensor:
    def unevenness(values: Inputs) -> Tensor:
        values = values.sort(0).values
        even = torch.linspace(0, 1, len(values))[:, None]
        return ((values - values[0]) / (values[-1] - values[0]) - even).abs().amax(0)

    wide = loggable(schema, x) & (x.amax(0) > 4 * x.amin(0))
    return wide & (unevenness(x.log()) < 0.7 * unevenness(x))


def _reach(schema: Schema, x: Inputs, floors: Float[Tensor, " inputs"]) -> Interval:
    """The runs' range, and the margin that a random design leaves at the edge of its domain.

    A design that repeats its extreme value was meant to end there, and no margin changes an
    input's sign. A field may stray at each sensor as far as it did at any.
    """
    low, high = x.aminmax(dim=0)
    share = min(_WIDEST_MARGIN, 3 / len(x))
    shares = [share * ((x == end).sum(0) == 1) * ~schema.discrete + 1e-6 for end in (low, high)]
    lower = (low * (low / high) ** shares[0]).where(floors > 0, low - shares[0] * (high - low))
    upper = (high * (high / low) ** shares[1]).where(floors > 0, high + shares[1] * (high - low))
    lower, upper = lower.where(low <= 0, lower.relu()), upper.where(high >= 0, -(-upper).relu())
    if (field := schema.in_field & varying(x)).any():
        mean, spread = x[:, field].mean(0), x[:, field].std(0)
        furthest = (1 + 2 * share) * torch.maximum(
            (high[field] - mean) / spread, (mean - low[field]) / spread
        ).max()
        lower[field], upper[field] = mean - furthest * spread, mean + furthest * spread
    rounding = 1e-12 * high.abs()
    return Interval(lower - rounding, upper + rounding)


def _span(schema: Schema, x: Inputs) -> Span | None:
    scale, directions = field_directions(schema, x, cutoff=1e-4)
    if not directions.shape[1]:
        return None
    typical = float((x.std(0) * scale).max())
    span = Span(x.mean(0), scale, directions, 0.0)
    strayed = float(span.lost(x[:_MOST_RUNS] - span.centre).abs().max())
    return Span(span.centre, scale, directions, 3 * strayed + 0.03 * typical)
