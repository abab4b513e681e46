"""Bounds over the part of each box that meets what is `given`."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop.decisions.excess import ESTIMATE, POSSIBLE, SURE, Excesses
from intervalprop.decisions.formulas import WithFormulas
from intervalprop.decisions.spaces import Among, Space
from intervalprop.errors import InputError
from intervalprop.files import names
from intervalprop.interval import Interval
from intervalprop.model.bounds import Bounds, joined
from intervalprop.model.flags import INCONSISTENT
from intervalprop.model.query import Derived, Query
from intervalprop.model.surrogate import Prediction
from intervalprop.propagation.climbing import Rows
from intervalprop.propagation.region import Region
from intervalprop.questions.boxes import Listed
from intervalprop.questions.conditions import Conditions
from intervalprop.questions.requirements import Requirement
from intervalprop.questions.tables import Columns

_STARTS, _MANY_BOXES = 3, 4
# A whole number with more values than this is searched as a real one, which can only widen a bound.
_MOST_WHOLE, _MOST_UNCERTAIN = 64, 300
# A field's nodes are climbed so many at a time, until those gain less than this share of the width.
_NODES, _ROUNDS, _SETTLED = 12, 6, 2e-3
_REMEMBERED, _VALUES_AT_ONCE = 512, 1 << 20


class Conditioned(Space):
    """Another space, less the inputs that cannot meet the conditions.

    A condition on an output rules an input out only if it does so despite the model's error.
    """

    def __init__(
        self,
        space: Space,
        own: Space,
        reader: Conditions,
        conditions: list[Requirement],
        listed: Listed,
        integers: Sequence[str],
    ) -> None:
        """`own` is the `space` without its formulas."""
        super().__init__(space.surrogate)
        if not own.predicts or own.schema.inputs != own.named.inputs:
            raise InputError("`given` needs a model of single runs, and does not go with a basis.")
        self.space, self.schema, self.named, self._listed = space, space.schema, space.named, listed
        named = {names.find(it, self.schema.input_labels) for it in integers}
        self.discrete = self.schema.discrete | torch.tensor(
            [it in named for it in self.schema.input_labels]
        )
        self._whole = Among(space, listed) if listed else space
        self.conditions, self.reader, self.pointwise = conditions, reader, True
        self.are_ties = all(map(reader.is_tie, conditions))
        self._of_conditions = WithFormulas(own, reader) if reader.formulas or reader.extras else own
        self.excesses = Excesses(self._of_conditions, conditions, around=False)
        for it in conditions:
            if any(limit.at(own.named.coordinates).isnan().all() for limit in it.limits):
                raise InputError(
                    f"{it.text!r} holds at no point of the mesh. Give it one of those."
                )
        texts = "; ".join(it.text for it in conditions)
        self.description = f"{self._whole.description} The bounds hold only where {texts}.".strip()

    predicts = True

    def query(self, **options: Any) -> Query:
        if options.get("certify") or options.get("coordinates") is not None:
            raise InputError("`given` does not go with --certify or --coordinates.")
        return _GivenQuery(self._whole.query(**options), self)

    @property
    def scale(self) -> Tensor:
        return self.space.scale

    def predict(self, x: Tensor, columns: Tensor) -> Prediction:
        return self.space.predict(x, columns)

    def supported(self) -> Interval:
        return self.space.supported()

    def region(self, box: Interval, kind: int = POSSIBLE) -> Region:
        """Of one box, `[inputs]`."""
        listed = dict(self._listed)
        for at in self.discrete.nonzero()[:, 0].tolist():
            if box.width[at] < _MOST_WHOLE or self.schema.is_category[at]:
                listed.setdefault(
                    at, [*range(round(float(box.lower[at])), round(float(box.upper[at])) + 1)]
                )
        for at, values in listed.items():
            inside = [it for it in values if box.lower[at] <= it <= box.upper[at]]
            listed[at] = inside or [float(box.lower[at])]
        if (count := int(box.width.count_nonzero())) > _MOST_UNCERTAIN:
            raise InputError(f"`given` takes {_MOST_UNCERTAIN} uncertain inputs, not {count:,}.")
        return Region(partial(self.excesses.of_kind, kind), box, listed)

    def within(self, x: Rows, boxes: Interval) -> tuple[Rows, Tensor]:
        around = Interval(boxes.lower.amin(0), boxes.upper.amax(0))
        held = {at: [float(x[0, at])] for at in self.discrete.nonzero()[:, 0].tolist()}
        region = Region(partial(self.excesses.of_kind, POSSIBLE), around, held)
        return (x := region.nearest(x, boxes)), region.holds(x)

    def flags(self, box: Interval) -> dict[str, Tensor]:
        """Quickly, from the centre of each box and two of its corners."""
        starts = torch.cat([box.centre.where(~self.discrete, box.lower), box.lower, box.upper])
        x, met = self.within(starts, Interval.cat([box] * 3))
        at_points = self.space.flags(Interval.point(x))
        found = {
            name: it & (at_points[name] & met).view(3, -1).any(0)
            for name, it in self.space.flags(box).items()
        }
        return found | {INCONSISTENT: ~met.view(3, -1).any(0)}

    def met_by_runs(self, box: Interval) -> Tensor | None:
        """The kept runs in one box that really meet the conditions; None if that cannot be told."""
        runs, extras = self.surrogate.provenance.runs, box[0, self.surrogate.schema.input_size :]
        named = {name for it in self.conditions for name in self.reader.names_in(it)}
        found = self._of_conditions.query().runs_in(box)
        if not found or not runs or named & set(self.reader.extras):
            return None
        x = torch.cat([runs.x[found[0]], extras.centre.expand(len(found[0]), -1)], dim=1)
        if not len(x) or self.are_ties:
            return found[0][self.region(box[0]).holds(x)] if len(x) else found[0]
        if len(runs.nodes) < len(self.named.coordinates):
            return None
        return found[0][self.excesses.are_met(found[1].centre.flatten(1))]


class _GivenQuery(Derived):
    def __init__(self, inner: Query, space: Conditioned) -> None:
        super().__init__(inner)
        self._uncertain = list[int]()
        self._space, self._known = space, dict[bytes, _Remainder]()

    @torch.no_grad()
    def __call__(self, box: Interval) -> Bounds:
        return joined([self._one(row) for row in box.to("cpu").map(Tensor.detach).split(1)])

    def hull(self, box: Interval) -> Interval:
        return Interval.cat(self._remainder(row).hull[None] for row in box.split(1))

    def points_in(self, box: Interval) -> Tensor:
        return self._remainder(box).points

    def centre(self, box: Interval) -> Tensor:
        return torch.stack([self._remainder(row).centre for row in box.split(1)])

    def columns(self, box: Interval) -> Columns:
        empty = torch.tensor([not len(self.points_in(row)) for row in box.split(1)])
        hull, schema = self.hull(box), self._space.schema
        # The first boxes settle which columns a file has.
        varying = ((box.width > 0).any(0) | (len(box) >= _MANY_BOXES)) & ~schema.is_category
        self._uncertain = self._uncertain or varying.nonzero()[:, 0].tolist()
        return {
            f"{name}_given_{side}": end[:, at].where(~empty, torch.nan).numpy()
            for at, name in enumerate(schema.input_labels)
            if at in self._uncertain
            for side, end in vars(hull).items()
        }

    def runs_in(self, box: Interval) -> tuple[Tensor, Interval] | None:
        found, met = self.inner.runs_in(box), self._space.met_by_runs(box)
        if not found or met is None:
            return None
        return found[0][kept := torch.isin(found[0], met)], found[1][kept]

    def _remainder(self, box: Interval) -> "_Remainder":
        box = box.to("cpu").map(Tensor.detach)
        key = torch.cat([box.lower, box.upper]).numpy().tobytes()
        if key not in self._known:
            if len(self._known) >= _REMEMBERED:
                del self._known[next(iter(self._known))]
            self._known[key] = _Remainder(self._space, box[0])
        return self._known[key]

    def _one(self, box: Interval) -> Bounds:
        """If nothing is left, the bounds are the whole box's, and surely reach nothing."""
        whole, left = self.inner(box), self._remainder(box)
        flags = {name: it.cpu() for name, it in whole.flags.items()}
        if not len(left.points):
            never = torch.full_like(whole.lower, torch.inf)
            flags[INCONSISTENT] = torch.tensor([True])
            return dataclasses.replace(whole, flags=flags, inner_lower=never, inner_upper=-never)
        (estimate, safe, inner), at = left.extremes(whole.lower.numel())
        # What was measured is known, whatever the model's error.
        caps = self._space.excesses.caps(own := len(self.surrogate.schema.channels))
        for it in (it.view(2, -1, len(self.schema.channels)) for it in (estimate, safe)):
            it[..., :own] = it[..., :own].minimum(caps).maximum(-caps.flip(0))
        if (
            (found := self.runs_in(box))
            and len(found[0])
            and (runs := self.surrogate.provenance.runs)
        ):
            reached = torch.stack([-found[1].lower.amin(0), found[1].upper.amax(0)])
            for it in (it.view(2, -1, len(self.schema.channels)) for it in (safe, inner)):
                it[:, runs.nodes] = it[:, runs.nodes].maximum(reached)
        arrays = {"lower_at": at[0], "upper_at": at[1]} if self.request.worst_case else {}
        for key, ends in (("", safe), ("estimate_", estimate), ("inner_", inner)):
            if key != "estimate_" or whole.estimate_lower is not None:
                arrays |= {f"{key}lower": -ends[0], f"{key}upper": ends[1]}
        if any(it.any() for it in flags.values()):
            at_points = self._space.space.flags(Interval.point(left.probes))
            flags = {name: it & at_points[name].any() for name, it in flags.items()}
        flags |= {"crossed": ~safe.isfinite().all()[None], INCONSISTENT: torch.tensor([False])}
        values: dict[str, Any] = {
            name: self.schema.shape_outputs(it[None]) for name, it in arrays.items()
        }
        return Bounds(flags=flags, **values)


class _Remainder:
    """What is left of one box, `[inputs]`. Ends are signed so that more is further out."""

    def __init__(self, space: Conditioned, box: Interval) -> None:
        self._space, self._box, self._region = space, box, space.region(box)
        space.excesses.check_defined(self._region.samples(256))

    @cached_property
    @torch.no_grad()
    def points(self) -> Rows:
        """With those at which each input is least and greatest."""
        x, region = self._region.points, self._region
        for at in region.free.tolist() if len(x) else ():
            for sign, end in ((-1, self._box.lower), (1, self._box.upper)):
                if (sign * x[:, at]).max() < sign * end[at]:
                    peaks = region.peaks(lambda it, at=at, sign=sign: sign * it[:, at], x, 2)  # type: ignore[misc]
                    x = torch.cat([x, peaks])
        return x

    @property
    def probes(self) -> Rows:
        """With those nearest to each run, since a flag may cover just the surroundings of one."""
        if not (runs := self._space.surrogate.provenance.runs):
            return self.points
        x = self.points[0].repeat(len(runs.x) + len(runs.failed), 1)
        x[:, : runs.x.shape[1]] = torch.cat([runs.x, runs.failed])
        x = self._region.nearest(x.clamp(self._box.lower, self._box.upper))
        return torch.cat([self.points, x[self._region.holds(x)]])

    @property
    def hull(self) -> Interval:
        return Interval(*self.points.aminmax(dim=0)) if len(self.points) else self._box

    @property
    def centre(self) -> Tensor:
        if not len(x := self.points):
            return self._box.centre
        hull, discrete = self.hull, self._space.discrete
        middle = self._region.nearest(hull.centre.where(~discrete, x[0])[None])
        x = torch.cat([x, middle[self._region.holds(middle)]])
        return x[((x - hull.centre) / hull.width).nan_to_num(0, 0, 0).norm(dim=1).argmin()]

    def extremes(self, count: int) -> tuple[Float[Tensor, "3 2 values"], Tensor]:
        """The estimate, the safe bound and what is surely reached; and where the safe one is."""
        space, columns = self._space, torch.arange(count)
        safe, at, x = self._searched(self._region, self.points, columns, POSSIBLE, _STARTS)
        likely, sure = self._region, x
        if not space.are_ties:
            likely, surely = (space.region(self._box, it) for it in (ESTIMATE, SURE))
        if (inside := likely.holds(moved := likely.nearest(x))).any():
            estimate, _, sure = self._searched(likely, moved[inside], columns, ESTIMATE, 1)
        else:
            estimate = self._highest(x, columns, ESTIMATE)[0]
        if not space.are_ties:
            sure = (moved := surely.nearest(sure))[surely.holds(moved)]
        # Whichever input is the true one, the output is at least the other end's safe bound.
        inner = -safe.flip(0)
        if len(sure):
            inner = inner.maximum(self._highest(sure, columns, SURE)[0])
        return torch.stack([estimate, safe.maximum(estimate), inner]), at

    def _searched(
        self, region: Region, x: Rows, columns: Tensor, kind: int, starts: int
    ) -> tuple[Tensor, Tensor, Rows]:
        """A node that is not climbed gets twice the most that the last climbs gained."""
        best, at = self._highest(x, columns, kind)
        waiting, gain = torch.ones_like(best, dtype=torch.bool), 0.0
        for ends in self._rounds(best, waiting):
            starts = 1 if self._space.named.is_field else starts
            peaks = [
                region.peaks(self._height(end, it, kind), x, starts) for end, it in ends.tolist()
            ]
            if len(found := torch.cat(peaks)):
                higher, there = self._highest(found, columns, kind)
                gains = ((higher - best) / best.sum(0)).nan_to_num(0, 0, 0)[*ends.T]
                at, x = there.where((higher > best)[..., None], at), torch.cat([x, found])
                gain = max(0.0, float(gains.max()))
                best.copy_(best.maximum(higher))
            waiting[*ends.T] = False
            if gain < _SETTLED:
                break
        spare = 2 * gain * best.sum(0).nan_to_num(0, 0, 0) * (kind == POSSIBLE)
        return best + waiting * spare, at, x

    def _rounds(self, best: Tensor, waiting: Tensor) -> Iterator[Tensor]:
        """Pairs of an end and a column: for each channel the highest node, and some at random."""
        channels, random = len(self._space.named.channels), torch.Generator().manual_seed(0)
        for _ in range(_ROUNDS):
            chosen = torch.zeros_like(waiting).view(2, -1, channels)
            chosen.scatter_(
                1, best.where(waiting, -torch.inf).view_as(chosen).argmax(1, True), True
            )
            chosen[:, torch.randperm(chosen.shape[1], generator=random)[:_NODES]] = True
            if len(ends := (chosen.view(2, -1) & waiting).nonzero()):
                yield ends

    def _height(self, end: int, column: int, kind: int) -> Callable[[Rows], Tensor]:
        return lambda x: self._heights(x, torch.tensor([column]), kind)[end, :, 0]

    def _heights(self, x: Rows, columns: Tensor, kind: int) -> Float[Tensor, "2 rows values"]:
        estimate, lower, upper = (it.double() for it in self._space.predict(x, columns))
        low, high = {
            ESTIMATE: (estimate, estimate),
            POSSIBLE: (lower, upper),
            SURE: (upper, lower),
        }[kind]
        return torch.stack([-low, high])

    def _highest(self, x: Rows, columns: Tensor, kind: int) -> tuple[Tensor, Tensor]:
        parts = columns.split(max(1, _VALUES_AT_ONCE // len(x)))
        found = [self._heights(x, it, kind).max(1) for it in parts]
        best, where = (torch.cat(it, dim=1) for it in zip(*found, strict=True))
        return best, x[where]
