"""The region that a set of runs speaks for, and the gaps that they leave in it."""

import itertools
import math
from dataclasses import dataclass

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from intervalprop.emulation.encoding import (
    Inputs,
    categorical,
    field_directions,
    logarithm,
    loggable,
    varying,
)
from intervalprop.emulation.folds import Rows, first_of_each, labels_of
from intervalprop.interval import Interval
from intervalprop.model.flags import KnownRegion
from intervalprop.questions.schema import Schema
from intervalprop.spec import Stored

Flag = Bool[Tensor, " boxes"]
_AT_ONCE = 1 << 20
Unit = Float[Tensor, "runs inputs"]
_PROBES, _MOST_BALLS, _MOST_PAIRS = 1024, 128, 200
# By chance, a given region that should hold this many runs is empty once in 400 times.
_HOLLOW = 6.0
# Among many runs, a gap with a radius under this share of the range does no harm.
_SMALLEST = 0.1
_MOST_RUNS, _WIDEST_MARGIN = 2000, 0.15


@dataclass(frozen=True, eq=False)
class Balls(Stored):
    """Regions of the unit cube. Each counts only the `axes` that are 1, and spans all others."""

    centres: Float[Tensor, "balls inputs"]
    axes: Float[Tensor, "balls inputs"]
    radii: Float[Tensor, " balls"]

    def touch(self, box: Interval) -> Flag:
        found = []
        for part in box.split(1 + _AT_ONCE // (1 + self.centres.numel())):
            nearest = self.centres.clamp(part.lower[:, None], part.upper[:, None])
            found.append((((nearest - self.centres) * self.axes).norm(dim=2) <= self.radii).any(1))
        return torch.cat(found)


def empty_balls(u: Unit, axes: list[int]) -> tuple[Balls, Balls]:
    """Regions that evenly spread runs would hardly have left empty: large ones, and the rest.

    They are looked for in all `axes` together, in each alone, and in pairs of them.
    """
    probes = _probes(u, axes)
    pairs = list(itertools.combinations(axes, 2))[:_MOST_PAIRS] if len(axes) > 2 else []
    # The more places are tried, the emptier one must be to stand out.
    bar = 11.0 + math.log(1 + len(pairs))
    gaps = [_empty(u, probes, list(pair), bar, _PROBES // 4) for pair in pairs]
    gaps += [between_levels(u, axis) for axis in axes]
    hollows = []
    if len(axes) > 1:
        gaps.append(_empty(u, probes, axes, bar, _PROBES))
        hollows.append(_empty(u, probes, axes, _HOLLOW, _PROBES))
    return joined(gaps, u), joined(hollows, u)


def surroundings(centres: Unit, others: Unit, axes: Bool[Tensor, " inputs"]) -> Balls:
    """Around each centre, out to half way to the nearest of the others."""
    radii = torch.cdist(centres, others).amin(1) / 2 if len(others) else centres[:, 0] * 0
    return Balls(centres, axes.to(centres).expand_as(centres).clone(), radii)


def unseen_categories(u: Unit, sizes: dict[int, int]) -> Balls:
    """Values that no run had, and pairs of values that several runs should have had.

    `sizes` tells, for each axis of a category, how many values lie within the runs' range.
    """
    centres, masks = [u[:0]], [u[:0]]
    for axes in (*itertools.combinations(sizes, 1), *itertools.combinations(sizes, 2)):
        if len(axes) == 1 or len(u) > 4 * math.prod(sizes[axis] for axis in axes):
            values = (torch.linspace(0, 1, sizes[axis], dtype=u.dtype) for axis in axes)
            cells = torch.cartesian_prod(*values).view(-1, len(axes))
            cells = cells[torch.cdist(cells, u[:, axes]).amin(1) > 1e-6]
            centres.append(u.new_zeros(len(cells), u.shape[1]))
            masks.append(torch.zeros_like(centres[-1]))
            centres[-1][:, axes], masks[-1][:, axes] = cells, 1
    return Balls(torch.cat(centres), torch.cat(masks), u.new_full((sum(map(len, masks)),), 1e-6))


def joined(parts: list[Balls], u: Unit) -> Balls:
    parts = [Balls(u[:0], u[:0], u[:0, 0]), *parts]
    columns = zip(*((it.centres, it.axes, it.radii) for it in parts), strict=True)
    centres, axes, radii = map(torch.cat, columns)
    largest = radii.argsort(descending=True)[:_MOST_BALLS]
    return Balls(centres[largest], axes[largest], radii[largest])


def thin_directions(u: Unit, axes: list[int]) -> tuple[Tensor, Tensor]:
    """Those that spread far less than chance would have it, scaled, and the runs' middle."""
    directions = u.new_zeros(u.shape[1], 0)
    if len(u) > len(axes) > 1:
        spread = u[:, axes].std(0)
        values, vectors = torch.linalg.eigh((u[:, axes] / spread).T.cov())
        by_chance = (1 - (len(axes) / len(u)) ** 0.5) ** 2
        thin = vectors[:, values < 0.25 * by_chance] / spread[:, None]
        directions = u.new_zeros(u.shape[1], thin.shape[1])
        directions[axes] = thin / thin.norm(dim=0)
    along = u @ directions
    low, high = along.amin(0), along.amax(0)
    reach = 0.75 * (high - low) + 0.005
    return directions / reach, (low + high) / 2 / reach


def one_at_a_time(u: Unit, axes: list[int]) -> tuple[Tensor, Int[Tensor, "pairs 2"]]:
    """The commonest value of each input, and the pairs of inputs that never left it together."""
    base = u.mode(0).values
    changed = ((u - base).abs() > 1e-3)[:, axes].double()
    rarely = changed.mean(0) <= 0.75
    apart = ((changed.T @ changed == 0) & rarely & rarely[:, None]).triu(1)
    return base, torch.tensor(axes, dtype=torch.long)[apart.nonzero()]


def _probes(u: Unit, axes: list[int]) -> Unit:
    """Points spread evenly, but on the levels of any input that has few."""
    sobol = torch.quasirandom.SobolEngine(max(len(axes), 1), scramble=True, seed=0)
    probes = u.new_zeros(_PROBES, u.shape[1])
    probes[:, axes] = sobol.draw(_PROBES, dtype=u.dtype)[:, : len(axes)]
    for axis, column in zip(axes, u.T[axes], strict=True):
        if len(column.unique()) <= len(u) / 2:
            probes[:, axis] = column.sort().values[(probes[:, axis] * len(u)).long()]
    return probes


def _empty(u: Unit, probes: Unit, axes: list[int], bar: float, tried: int) -> Balls:
    """Balls around probes that hold no run, though more than `bar` would be their share."""
    own = probes[:, axes]
    radii = torch.cdist(own[:tried], u[:, axes]).amin(1)
    large = radii.argsort(descending=True)[: tried // 8]
    expected = (torch.cdist(own[large], own) < radii[large, None] - 1e-9).sum(1) * len(u) / len(own)
    found, kept = large[(expected > bar) & (radii[large] > _SMALLEST)], list[int]()
    for index in found.tolist():
        if not kept or ((own[kept] - own[index]).norm(dim=1) > radii[kept] / 4).all():
            kept.append(index)
    mask = u.new_zeros(len(kept), u.shape[1])
    mask[:, axes] = 1
    return Balls(probes[kept], mask, radii[kept] / 2)


def between_levels(u: Unit, axis: int, least: float = 0.0) -> Balls:
    """Stretches of one input far longer than its other steps, or between its only two values.

    No step up to `least` counts.
    """
    levels = u[:, axis].unique()
    steps = levels.diff()
    wide = (steps * len(steps) > 9 + math.log(len(steps))) & (steps > 0.05) | (steps > 0.7)
    wide &= steps > least
    mask = u.new_zeros(int(wide.sum()), u.shape[1])
    mask[:, axis] = 1
    return Balls(
        mask * (levels[:-1] + steps / 2)[wide, None],
        mask,
        steps[wide] * (0.49 if len(steps) == 1 else 1 / 3),
    )


@dataclass(frozen=True, eq=False)
class Span(Stored):
    """The shapes that input fields took. A field may stray from them by `tolerance`, once scaled.

    Every box around a smooth field holds rough ones, so only the box's centre is judged.
    """

    centre: Float[Tensor, " inputs"]
    scale: Float[Tensor, " inputs"]
    directions: Float[Tensor, "inputs directions"]
    tolerance: float

    def lost(self, change: Float[Tensor, "rows inputs"]) -> Float[Tensor, "rows inputs"]:
        scaled = change * self.scale
        return scaled - scaled @ self.directions @ self.directions.T

    def misses(self, x: Float[Tensor, "boxes inputs"], more: Tensor | float = 0.0) -> Flag:
        return (self.lost(x - self.centre).abs() + more).amax(1) > self.tolerance


@dataclass(frozen=True, eq=False)
class Support(KnownRegion):
    """Gaps are held in a unit cube around the runs, on a log scale where they were drawn so.

    Attributes:
        low: The least of each input that counts as inside the runs' range.
        high: The greatest.
        floors: Positive for inputs on a log scale: where their logarithm turns straight.
        origin: Of the unit cube.
        scale: To the unit cube; zero for inputs that never varied.
        gaps: Regions so empty that a box must not touch them.
        hollows: Smaller ones, in which a box must not be centred.
        thin: Directions in which the runs hardly spread, scaled so that they stay within 1.
        thin_centre: The middle of the runs along each.
        base: The run from which others changed one input at a time.
        apart: Pairs of inputs that were never changed together.
        fields: What the runs' input fields have in common, if there are any.
        failures: The surroundings of failed runs.
        poor: The surroundings of runs that cross-validation missed by far.
    """

    low: Float[Tensor, " inputs"]
    high: Float[Tensor, " inputs"]
    floors: Float[Tensor, " inputs"]
    origin: Float[Tensor, " inputs"]
    scale: Float[Tensor, " inputs"]
    gaps: Balls
    hollows: Balls
    thin: Float[Tensor, "inputs directions"]
    thin_centre: Float[Tensor, " directions"]
    base: Float[Tensor, " inputs"]
    apart: Int[Tensor, "pairs 2"]
    fields: Span | None
    failures: Balls
    poor: Balls

    def unit(self, x: Float[Tensor, "points inputs"]) -> Float[Tensor, "points inputs"]:
        return (on_scale(x, self.floors) - self.origin) * self.scale

    def outside(self, box: Interval) -> Flag:
        return ((box.lower < self.low) | (box.upper > self.high)).any(1)

    def unfamiliar(self, box: Interval) -> Flag:
        strange = self.fields.misses(box.centre) if self.fields else False
        box = box.map(self.unit)
        along = box @ self.thin - self.thin_centre
        changed = torch.maximum(box.upper - self.base, self.base - box.lower) > 0.05
        return (
            self.gaps.touch(box)
            | self.hollows.touch(Interval.point(box.centre))
            | ((along.lower < -1) | (along.upper > 1)).any(1)
            | changed[:, self.apart].all(2).any(1)
            | strange
        )

    def misses(self, box: Interval, basis: Float[Tensor, "coefficients inputs"]) -> Flag:
        """Whether the modes of a basis take the fields where those of the runs did not go."""
        if self.fields is None:
            return torch.zeros_like(box.lower[:, 0], dtype=torch.bool)
        return self.fields.misses(box.centre @ basis, box.radius @ self.fields.lost(basis).abs())


def on_scale(x: Tensor, floors: Tensor) -> Tensor:
    logged = floors > 0
    return logarithm(x, floors.where(logged, 1)).where(logged, x) if logged.any() else x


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
    large, hollows = empty_balls(u, axes)
    return Support(
        reach.lower,
        reach.upper,
        floors,
        origin,
        scale,
        joined([large, *(_untried(schema, x, u) if domain is None else [])], u),
        hollows,
        *thin_directions(u, mixed),
        *one_at_a_time(u, mixed),
        _span(schema, x),
        surroundings(unit(failed), u, varying(x)),
        surroundings(unit(x[missed]), unit(others), varying(x)),
    )


def _untried(schema: Schema, x: Inputs, u: Inputs) -> list[Balls]:
    """Whole numbers and categories that no run had."""
    spans, named = (x.amax(0) - x.amin(0)).tolist(), categorical(schema)
    axes = (schema.discrete & varying(x) & ~schema.in_field).nonzero()[:, 0].tolist()
    numbers = [between_levels(u, it, 1.5 / spans[it]) for it in axes if not named[it]]
    return [
        *numbers,
        unseen_categories(u, {it: round(spans[it]) + 1 for it in axes if named[it]}),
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
