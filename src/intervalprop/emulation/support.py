"""The region that a set of runs speaks for, from which a box gets its flags.

`Support` is what a checkpoint stores, and `support` finds it: the runs' range, and within that
what evenly spread runs would hardly have left out. That is empty balls, long steps along one
input, untried categories, thin directions, inputs that never changed together, and shapes of an
input field. `tuning.SupportTuning` gives the reason for each threshold.
"""

import itertools
import math
from dataclasses import dataclass

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor
from torch.compiler import is_exporting

from intervalprop.emulation.encoding import (
    Inputs,
    field_directions,
    logarithm,
    loggable,
    varying,
)
from intervalprop.emulation.folds import Rows, first_of_each, labels_of
from intervalprop.emulation.tuning import SUPPORT
from intervalprop.interval import Interval
from intervalprop.model.flags import KnownRegion
from intervalprop.questions.schema import Schema
from intervalprop.spec import Stored

Flag = Bool[Tensor, " boxes"]
Unit = Float[Tensor, "runs inputs"]
_AT_ONCE = 1 << 20


@dataclass(frozen=True, eq=False)
class Balls(Stored):
    """Regions of the unit cube. Each counts only the `axes` that are 1, and spans all others."""

    centres: Float[Tensor, "balls inputs"]
    axes: Float[Tensor, "balls inputs"]
    radii: Float[Tensor, " balls"]

    def touch(self, box: Interval) -> Flag:
        if not len(self.radii):
            return torch.zeros_like(box.lower[:, 0], dtype=torch.bool)
        found = []
        for part in box.split(1 + _AT_ONCE // (1 + self.centres.numel())):
            nearest = self.centres.clamp(part.lower[:, None], part.upper[:, None])
            found.append((((nearest - self.centres) * self.axes).norm(dim=2) <= self.radii).any(1))
        return torch.cat(found)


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
        of_domain: Whether `low` and `high` hold a region for which the runs were chosen.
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
    of_domain: bool = False

    def unit(self, x: Float[Tensor, "points inputs"]) -> Float[Tensor, "points inputs"]:
        return (_on_scale(x, self.floors) - self.origin) * self.scale

    def outside(self, box: Interval) -> Flag:
        return ((box.lower < self.low) | (box.upper > self.high)).any(1)

    def unfamiliar(self, box: Interval) -> Flag:
        strange = self.fields.misses(box.centre) if self.fields else None
        box = box.map(self.unit)
        from_base = torch.maximum(box.upper - self.base, self.base - box.lower)
        changed = from_base > SUPPORT.changed_by_box
        found = self.gaps.touch(box) | self.hollows.touch(Interval.point(box.centre))
        # ONNX Runtime does not reduce an empty axis.
        if self.thin.shape[1]:
            along = box @ self.thin - self.thin_centre
            found = found | ((along.lower < -1) | (along.upper > 1)).any(1)
        if len(self.apart):
            found = found | changed[:, self.apart].all(2).any(1)
        return found if strange is None else found | strange

    def misses(self, box: Interval, basis: Float[Tensor, "coefficients inputs"]) -> Flag:
        """Whether the modes of a basis take the fields where those of the runs did not go."""
        if self.fields is None:
            return torch.zeros_like(box.lower[:, 0], dtype=torch.bool)
        return self.fields.misses(box.centre @ basis, box.radius @ self.fields.lost(basis).abs())


def support(
    schema: Schema,
    x: Inputs,
    failed: Inputs,
    outliers: Rows,
    domain: Interval | None,
    tied: bool = False,
) -> Support:
    """Of the runs `x`, among which cross-validation missed the `outliers` by far.

    A `domain` is known to be the region of interest, so nothing in it is outside or a gap,
    unless it is off the plane to which the runs are `tied`.
    """
    order = torch.randperm(len(x), generator=torch.Generator().manual_seed(0))
    sample = x[order[: SUPPORT.most_runs]]
    floors = (x.amin(0) / SUPPORT.log_floor).where(_drawn_on_log_scale(schema, sample), 0)
    origin, top = _on_scale(x, floors).aminmax(dim=0)
    # In distances, all values of the input fields together count as one input.
    weight = torch.where(schema.in_field, max(int(schema.in_field.sum()), 1) ** -0.5, 1.0)
    scale = (weight / (top - origin)).where(varying(x), 0)

    def unit(points: Inputs) -> Unit:
        return (_on_scale(points, floors) - origin) * scale

    u = unit(sample)
    u = u[first_of_each(labels_of(u))]
    reach, searched = _reach(schema, x, floors), varying(x) & ~schema.in_field
    if domain is not None:
        reach = Interval(reach.lower.minimum(domain.lower), reach.upper.maximum(domain.upper))
        searched = torch.zeros_like(searched)
    gaps, hollows = _empty_regions(u, _axes(searched & ~schema.discrete))
    untried = _untried_values(schema, x, u, _axes(searched & schema.discrete))
    numeric = _axes(searched & ~schema.is_category)
    thin, thin_centre = _thin_directions(
        u, _axes(varying(x) & ~schema.discrete) if tied and domain is not None else numeric
    )
    base, apart = _one_at_a_time(u, numeric)
    inliers = x[torch.ones(len(x), dtype=torch.bool).index_fill(0, outliers, False)]
    return Support(
        low=reach.lower,
        high=reach.upper,
        floors=floors,
        origin=origin,
        scale=scale,
        gaps=_largest([gaps, *untried], u),
        hollows=hollows,
        thin=thin,
        thin_centre=thin_centre,
        base=base,
        apart=apart,
        fields=_span(schema, x),
        failures=_surroundings(unit(failed), u, varying(x)),
        poor=_surroundings(unit(x[outliers]), unit(inliers[: SUPPORT.most_runs]), varying(x)),
        of_domain=domain is not None,
    )


def _axes(mask: Bool[Tensor, " inputs"]) -> list[int]:
    return mask.nonzero()[:, 0].tolist()


def _on_scale(x: Tensor, floors: Tensor) -> Tensor:
    logged = floors > 0
    needed = is_exporting() or logged.any()
    return logarithm(x, floors.where(logged, 1)).where(logged, x) if needed else x


def _drawn_on_log_scale(schema: Schema, x: Inputs) -> Bool[Tensor, " inputs"]:
    def unevenness(values: Inputs) -> Tensor:
        """The Kolmogorov-Smirnov distance from a uniform distribution, but for its steps."""
        values = values.sort(0).values
        even = torch.linspace(0, 1, len(values))[:, None]
        return ((values - values[0]) / (values[-1] - values[0]) - even).abs().amax(0)

    wide = loggable(schema, x) & (x.amax(0) > SUPPORT.log_ratio * x.amin(0))
    return wide & (unevenness(x.log()) < SUPPORT.log_unevenness * unevenness(x))


def _reach(schema: Schema, x: Inputs, floors: Float[Tensor, " inputs"]) -> Interval:
    """The runs' range, and the margin that a random design leaves at the edge of its domain.

    A design that repeats its extreme value was meant to end there, and no margin changes an
    input's sign. A field may stray at each sensor as far as it did at any.
    """
    low, high = x.aminmax(dim=0)
    share = min(SUPPORT.widest_margin, SUPPORT.edge_runs / len(x))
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


def _empty_regions(u: Unit, axes: list[int]) -> tuple[Balls, Balls]:
    """The gaps and the hollows, sought in pairs of the `axes`, in each alone, and in all."""
    probes = _probes(u, axes)
    pairs = list(itertools.combinations(axes, 2))[: SUPPORT.most_pairs] if len(axes) > 2 else []
    runs = SUPPORT.gap_runs + math.log(1 + len(pairs))
    gaps = [_empty_balls(u, probes, list(pair), runs, SUPPORT.probes_in_pairs) for pair in pairs]
    gaps += [_long_steps(u, axis) for axis in axes]
    hollows = []
    if len(axes) > 1:
        gaps.append(_empty_balls(u, probes, axes, runs, SUPPORT.probes))
        hollows.append(_empty_balls(u, probes, axes, SUPPORT.hollow_runs, SUPPORT.probes))
    return _largest(gaps, u), _largest(hollows, u)


def _probes(u: Unit, axes: list[int]) -> Unit:
    """Points spread evenly, but on the levels of any input that has few."""
    sobol = torch.quasirandom.SobolEngine(max(len(axes), 1), scramble=True, seed=0)
    probes = u.new_zeros(SUPPORT.probes, u.shape[1])
    probes[:, axes] = sobol.draw(SUPPORT.probes, dtype=u.dtype)[:, : len(axes)]
    for axis, column in zip(axes, u.T[axes], strict=True):
        if len(column.unique()) <= len(u) / 2:
            probes[:, axis] = column.sort().values[(probes[:, axis] * len(u)).long()]
    return probes


def _empty_balls(u: Unit, probes: Unit, axes: list[int], runs: float, tried: int) -> Balls:
    """Around the first `tried` probes: balls that hold no run, but should hold more than `runs`.

    What a ball should hold goes by its share of all the probes.
    """
    points = probes[:, axes]
    radii = torch.cdist(points[:tried], u[:, axes]).amin(1)
    largest = radii.argsort(descending=True)[: tried // SUPPORT.examined]
    inside = torch.cdist(points[largest], points) < radii[largest, None] - 1e-9
    expected = inside.sum(1) * len(u) / len(points)
    kept = list[int]()
    for index in largest[(expected > runs) & (radii[largest] > SUPPORT.smallest_radius)].tolist():
        if ((points[kept] - points[index]).norm(dim=1) > SUPPORT.overlap * radii[kept]).all():
            kept.append(index)
    return Balls(probes[kept], _mask(u, len(kept), axes), SUPPORT.core * radii[kept])


def _long_steps(u: Unit, axis: int, least: float = 0.0) -> Balls:
    """Stretches of one input far longer than its other steps, or between its only two values.

    No step up to `least` counts.
    """
    levels = u[:, axis].unique()
    steps = levels.diff()
    unlikely = steps * len(steps) > SUPPORT.step_runs + math.log(len(steps))
    long = (unlikely & (steps > SUPPORT.shortest_step)) | (steps > SUPPORT.longest_step)
    long &= steps > least
    mask, middles = _mask(u, int(long.sum()), [axis]), levels[:-1] + steps / 2
    core = SUPPORT.only_step_core if len(steps) == 1 else SUPPORT.step_core
    return Balls(mask * middles[long, None], mask, core * steps[long])


def _untried_values(schema: Schema, x: Inputs, u: Unit, axes: list[int]) -> list[Balls]:
    """Whole numbers and categories that no run had. Between neighbouring numbers lies nothing."""
    spans, named = (x.amax(0) - x.amin(0)).tolist(), schema.is_category
    numbers = [_long_steps(u, it, least=1.5 / spans[it]) for it in axes if not named[it]]
    sizes = {it: round(spans[it]) + 1 for it in axes if named[it]}
    return [*numbers, _untried_categories(u, sizes)]


def _untried_categories(u: Unit, sizes: dict[int, int]) -> Balls:
    """Values that no run had, and pairs of values that several runs should have had.

    `sizes` tells, for each axis of a category, how many values lie within the runs' range.
    """
    centres, masks = [u[:0]], [u[:0]]
    for axes in (*itertools.combinations(sizes, 1), *itertools.combinations(sizes, 2)):
        if len(axes) == 1 or len(u) > SUPPORT.runs_per_pair * math.prod(sizes[it] for it in axes):
            values = (torch.linspace(0, 1, sizes[axis], dtype=u.dtype) for axis in axes)
            cells = torch.cartesian_prod(*values).view(-1, len(axes))
            cells = cells[torch.cdist(cells, u[:, axes]).amin(1) > 1e-6]
            masks.append(_mask(u, len(cells), list(axes)))
            centres.append(torch.zeros_like(masks[-1]))
            centres[-1][:, axes] = cells
    return Balls(torch.cat(centres), torch.cat(masks), u.new_full((sum(map(len, masks)),), 1e-6))


def _surroundings(centres: Unit, others: Unit, axes: Bool[Tensor, " inputs"]) -> Balls:
    """Around each centre, out to half way to the nearest of the others."""
    radii = torch.cdist(centres, others).amin(1) / 2 if len(others) else centres[:, 0] * 0
    return Balls(centres, axes.to(centres).expand_as(centres).clone(), radii)


def _mask(u: Unit, balls: int, axes: list[int]) -> Float[Tensor, "balls inputs"]:
    mask = u.new_zeros(balls, u.shape[1])
    mask[:, axes] = 1
    return mask


def _largest(parts: list[Balls], u: Unit) -> Balls:
    """Of all the parts' balls, as many as are stored."""
    parts = [Balls(u[:0], u[:0], u[:0, 0]), *parts]
    columns = zip(*((it.centres, it.axes, it.radii) for it in parts), strict=True)
    centres, axes, radii = map(torch.cat, columns)
    largest = radii.argsort(descending=True)[: SUPPORT.most_balls]
    return Balls(centres[largest], axes[largest], radii[largest])


def _thin_directions(u: Unit, axes: list[int]) -> tuple[Tensor, Tensor]:
    """Those that spread far less than chance would have it, scaled, and the runs' middle."""
    directions = u.new_zeros(u.shape[1], 0)
    if len(u) > len(axes) > 1:
        spread = u[:, axes].std(0)
        values, vectors = torch.linalg.eigh((u[:, axes] / spread).T.cov())
        by_chance = (1 - (len(axes) / len(u)) ** 0.5) ** 2
        thin = vectors[:, values < SUPPORT.thin_variance * by_chance] / spread[:, None]
        directions = u.new_zeros(u.shape[1], thin.shape[1])
        directions[axes] = thin / thin.norm(dim=0)
    along = u @ directions
    low, high = along.amin(0), along.amax(0)
    reach = SUPPORT.thin_reach * (high - low) + SUPPORT.thin_slack
    return directions / reach, (low + high) / 2 / reach


def _one_at_a_time(u: Unit, axes: list[int]) -> tuple[Tensor, Int[Tensor, "pairs 2"]]:
    """The commonest value of each input, and the pairs of inputs that never left it together."""
    base = u.mode(0).values
    changed = ((u - base).abs() > SUPPORT.changed_by_run)[:, axes].double()
    rarely = changed.mean(0) <= SUPPORT.most_changed
    apart = ((changed.T @ changed == 0) & rarely & rarely[:, None]).triu(1)
    return base, torch.tensor(axes, dtype=torch.long)[apart.nonzero()]


def _span(schema: Schema, x: Inputs) -> Span | None:
    scale, directions = field_directions(schema, x, SUPPORT.shape_cutoff)
    if not directions.shape[1]:
        return None
    typical = float((x.std(0) * scale).max())
    span = Span(x.mean(0), scale, directions, 0.0)
    strayed = float(span.lost(x[: SUPPORT.most_runs] - span.centre).abs().max())
    tolerance = SUPPORT.stray_factor * strayed + SUPPORT.stray_share * typical
    return Span(span.centre, scale, directions, tolerance)
