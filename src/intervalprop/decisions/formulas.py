"""The bounds of formulas, whose inputs and outputs are taken at one and the same point of a box."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor

from intervalprop.arithmetic import full_precision
from intervalprop.decisions import layout
from intervalprop.decisions.spaces import Space
from intervalprop.emulation.tuning import SEARCH
from intervalprop.errors import BoundsWarning, InputError
from intervalprop.interval import Interval
from intervalprop.model.bounds import Bounds, Listing
from intervalprop.model.query import Derived, Query
from intervalprop.model.surrogate import Prediction
from intervalprop.propagation.climbing import Rows, Whole, pattern
from intervalprop.questions import categories
from intervalprop.questions.formula import Formula
from intervalprop.questions.requirements import Vocabulary

Points = Float[Tensor, "boxes points inputs"]
Nodes = Int[Tensor, " nodes"]
# The estimate, the safe bound and what is surely reached; of each, minus the lower end and the
# upper end, so that every one is sought by ascent.
Heights = Float[Tensor, "3 2 boxes nodes"]
_ESTIMATE, _SAFE, _INNER = range(3)


class FormulaEffort(NamedTuple):
    """How a formula is searched.

    Attributes:
        groups: Of samples. An ascent starts from the best of each.
        samples: In each group.
        boxes: Searched at once.
        nodes: Of a field, climbed in one round.
        rounds: After these, a node that is left keeps its enclosure.
        steps: Of an ascent, at most. A formula can have curved ridges, along which it is slow.
        tolerance: The share of its first slope at which it ends.
        settled: The share of the width by which an enclosure may exceed the best that was found.
    """

    groups: int
    samples: int
    boxes: int
    nodes: int = 32
    rounds: int = 64
    steps: int = 300
    tolerance: float = 1e-6
    settled: float = 1e-4


_OF_SCALARS, _OF_FIELDS = FormulaEffort(8, 64, 32), FormulaEffort(2, 128, 1)
_PREDICTED_AT_ONCE, _VALUES_AT_ONCE = 2048, 1 << 19


class WithFormulas(Space):
    """A space whose boxes also bound the extra inputs, and whose outputs include the formulas."""

    def __init__(self, space: Space, vocabulary: Vocabulary) -> None:
        super().__init__(space.surrogate)
        self.space, self.description = space, space.description
        self.schema, self.named = map(vocabulary.extended, (space.schema, space.named))
        self.terms = [_Term(it, space, self) for it in vocabulary.formulas]
        self.pointwise, self.extras = space.predicts, len(vocabulary.extras)

    def query(self, **options: Any) -> Query:
        return _FormulaQuery(self, options)

    @property
    def predicts(self) -> bool:
        return self.pointwise

    @property
    def scale(self) -> Tensor:
        """That of a formula is not known, and is 0."""
        own = self.space.scale
        return torch.cat([own, own.new_zeros(len(self.terms))])

    def predict(self, x: Tensor, columns: Tensor) -> Prediction:
        channels, own = len(self.named.channels), len(self.space.named.channels)
        nodes, channel = columns // channels, columns % channels
        found = x.new_empty(3, len(x), len(columns))
        if (plain := channel < own).any():
            at = nodes[plain] * own + channel[plain]
            found[..., plain] = torch.stack(self.space.predict(self.own(x), at)).double()
        for index, term in enumerate(self.terms, own):
            if (its := channel == index).any():
                estimate, safe = term.at(x, nodes[its])
                found[..., its] = torch.stack([estimate.centre, safe.lower, safe.upper])
        return Prediction(*found)

    def flags(self, box: Interval) -> dict[str, Tensor]:
        return self.space.flags(box.map(self.own))

    def supported(self) -> Interval:
        free = torch.full((self.extras,), torch.inf, dtype=torch.float64)
        return Interval.cat([self.space.supported(), Interval(-free, free)])

    def own(self, x: Tensor) -> Tensor:
        """Without the extra inputs."""
        return x[..., : x.shape[-1] - self.extras]


class _Term:
    """One formula, as a function of the model's inputs and the extra ones."""

    def __init__(self, formula: Formula, space: Space, extended: WithFormulas) -> None:
        self.formula, self._space, self._extended = formula, space, extended
        labels, channels = extended.named.input_labels, space.named.channels
        self.outputs = {it: channels.index(it) for it in formula.names if it in channels}
        self.inputs = {it: labels.index(it) for it in formula.names if it in labels}

    def at(self, x: Rows, nodes: Nodes) -> tuple[Interval, Interval]:
        """Its estimate, and its range given the allowance: `[rows, nodes]`."""
        schema, own = self._space.named, torch.tensor([*self.outputs.values()], dtype=torch.long)
        estimate = lower = upper = x.new_empty(len(x), len(nodes), 0)
        if self.outputs:
            columns = (nodes[:, None] * len(schema.channels) + own).flatten()
            parts = [
                torch.stack(self._space.predict(self._extended.own(part), columns))
                for part in x.split(_PREDICTED_AT_ONCE)
            ]
            estimate, lower, upper = torch.cat(parts, 1).double().unflatten(2, (len(nodes), -1))
        point, places = Interval.point(x), schema.coordinates[nodes]
        return (
            self.over(point, Interval.point(estimate), places),
            self.over(point, Interval(lower, upper), places),
        )

    def over(self, x: Interval, y: Interval, places: Tensor) -> Interval:
        """Encloses it for inputs `[rows, inputs]`, and its own outputs `[rows, nodes, outputs]`."""
        axes = self._space.named.coordinate_names
        values = {name: Interval.point(it) for name, it in zip(axes, places.T, strict=False)}
        values |= {name: self._input(name, x[:, at, None]) for name, at in self.inputs.items()}
        values |= {name: y[..., at] for at, name in enumerate(self.outputs)}
        return self.formula(values).map(lambda end: end.expand(len(x), len(places)))

    def _input(self, name: str, x: Interval) -> Interval:
        """A category stands for its value."""
        if name not in self._space.named.categories:
            return x
        sizes = x.lower.new_tensor(categories.numbers(self._space.named.categories[name]))
        within = x.map(torch.round).contains(torch.arange(len(sizes)))
        least, most = sizes.where(within, torch.inf), sizes.where(within, -torch.inf)
        return Interval(least.amin(1, keepdim=True), most.amax(1, keepdim=True))


class _FormulaQuery(Derived):
    """A model that predicts single points is searched. Any other bounds each output apart, so a
    formula gets the enclosure of interval arithmetic, which is safe but may be wide."""

    def __init__(self, space: WithFormulas, options: dict[str, Any]) -> None:
        super().__init__(space.space.query(**options))
        self._space, self.schema = space, space.named
        self._searched = space.pointwise and not self.listed_points
        if self.request.worst_case and not self._searched:
            raise InputError(
                "A formula has a worst case only where it is searched: with a model of single "
                "runs, on its own mesh, and without a range at each sensor beside a basis."
            )
        self._kept: list[str] = []
        if self._searched and not self.schema.is_field:
            with suppress(InputError):  # The outputs' own worst cases are good points to start at.
                self.inner = space.space.query(**options | {"worst_case": True})

    @torch.no_grad()
    def __call__(self, box: Interval) -> Bounds:
        box, inner = box.to("cpu"), self.inner
        found = inner(own := box.map(self._space.own))
        self._kept = [k for k in found.arrays() if self.request.worst_case or "_at" not in k]
        ranges = {
            "": layout.safe(found, inner),
            "estimate_": layout.estimated(found, inner),
            "inner_": layout.surely_reached(own, found, inner),
        }
        if found.certified_lower is not None:
            ends = Interval(found.certified_lower, found.certified_upper)
            ranges["certified_"] = ends.map(lambda end: layout.by_point(end, found, inner))
        if found.lower_at is not None:
            at = Interval(found.lower_at, found.upper_at)
            at = at.map(lambda end: layout.by_point(end, found, inner))
            extras = box.centre[:, None, None, own.lower.shape[1] :].expand(*at.lower.shape[:3], -1)
            ranges["_at"] = at.map(lambda end: torch.cat([end, extras], dim=3))
        each = [self._bounded(term, box, ranges) for term in self._space.terms]
        self._enclose_runs(box, each)
        arrays = dict[str, Any]()
        for key in each[0] if each else ranges:
            both = Interval.cat([ranges[key], *(it[key][:, :, None] for it in each)], dim=2)
            for side, end in vars(both).items():
                name = side + key if key == "_at" else key + side
                arrays[name] = self.schema.shape_outputs(end.flatten(1, 2), self.listed_points)
        undefined = ~(arrays["upper"] - arrays["lower"]).flatten(1).isfinite().all(1)
        flags = {name: flag.cpu() for name, flag in found.flags.items()}
        return Bounds(flags=flags | {"crossed": flags["crossed"] | undefined}, **arrays)

    def runs_in(self, box: Interval) -> tuple[Tensor, Interval] | None:
        """The extra inputs take some of their corners."""
        runs, space = self.surrogate.provenance.runs, self._space
        if not runs or not (found := self.inner.runs_in(box.map(space.own))):
            return None
        (rows, y), extras = found, box[:, box.lower.shape[1] - space.extras :]
        ends = torch.cartesian_prod(*[torch.arange(2)] * min(space.extras + 1, 6)).view(
            -1, min(space.extras + 1, 6)
        )
        corners = extras.lower.where(
            ends[:, torch.arange(space.extras) % ends.shape[1]] == 0, extras.upper
        )
        x = torch.cat(
            [runs.x[rows].repeat(len(corners), 1), corners.repeat_interleave(len(rows), 0)], 1
        )
        each = [y]
        for term in space.terms:
            own = Interval.point(
                y.lower[..., list(term.outputs.values())].repeat(len(corners), 1, 1)
            )
            values = term.over(Interval.point(x), own, self.coordinates[runs.nodes])
            values = values.map(lambda end: end.unflatten(0, (len(corners), len(rows)))[..., None])
            # Where it has no value, it surely reaches nothing.
            each.append(Interval(values.upper.amin(0), values.lower.amax(0)))
        return rows, Interval.cat(each, dim=2)

    def _enclose_runs(self, box: Interval, each: list[dict[str, Interval]]) -> None:
        if not (runs := self._runs):
            return
        for ranges in each:
            ranges |= {key: ranges[key].map(torch.clone) for key in ("", "inner_")}
        for row in runs.within(box.map(self._space.own)).any(1).nonzero()[:, 0].tolist():
            if found := self.runs_in(box[row, None]):
                least, most = found[1].lower.amin(0), found[1].upper.amax(0)
                for at, ranges in enumerate(each, -len(each)):
                    for it in (ranges[""], ranges["inner_"]):
                        it.lower[row, runs.nodes] = it.lower[row, runs.nodes].minimum(least[:, at])
                        it.upper[row, runs.nodes] = it.upper[row, runs.nodes].maximum(most[:, at])

    def hull(self, box: Interval) -> Interval:
        own = self.inner.hull(box.map(self._space.own))
        return Interval.cat([own, box[:, box.lower.shape[1] - self._space.extras :]], dim=1)

    def estimator(self, column: int, extras: Tensor) -> Callable[[Tensor], Tensor] | None:
        space, own = self._space, len(self._space.space.named.channels)
        node, channel = divmod(column, len(self.schema.channels))
        if channel < own:
            return self.inner.estimator(node * own + channel, extras)
        term = space.terms[channel - own]
        parts = [self.inner.estimator(node * own + it, extras) for it in term.outputs.values()]
        if not parts:
            return None

        def estimate(x: Tensor) -> Tensor:
            y = torch.stack([part(x) for part in parts if part], dim=1)[:, None]
            x = torch.cat([x, extras.expand(len(x), -1)], dim=1)
            return term.over(
                Interval.point(x), Interval.point(y), self.coordinates[node, None]
            ).centre[:, 0]

        return estimate

    def listing(self, bounds: Bounds) -> Listing:
        schema, arrays = self.inner.schema, dict[str, Any]()
        for name in self._kept:
            values = layout.by_point(vars(bounds)[name], bounds, self)[:, :, : len(schema.channels)]
            values = self._space.own(values) if name.endswith("_at") else values
            arrays[name] = schema.shape_outputs(values.flatten(1, 2), self.listed_points)
        return self.inner.listing(Bounds(flags=bounds.flags, **arrays))

    def _bounded(
        self, term: _Term, box: Interval, ranges: dict[str, Interval]
    ) -> dict[str, Interval]:
        """What `ranges` holds for the outputs, for this formula: `[boxes, nodes]`."""
        hull = self.hull(box)
        own = {key: it[:, :, list(term.outputs.values())] for key, it in ranges.items()}
        found = {
            key: term.over(hull, it, self.coordinates) for key, it in own.items() if key != "_at"
        }
        if not self._searched:
            return found | {"inner_": self._reached(term, hull, own[""], own["inner_"])}
        seeds = box.lower.new_empty(len(box), 0, box.lower.shape[1])
        if "_at" in own and self.request.basis is None and not self.schema.is_field:
            seeds = torch.cat([own["_at"].lower[:, 0], own["_at"].upper[:, 0]], dim=1)
        search = _Search(term, self, Whole(self._space.schema.discrete))
        heights, at = search(box, seeds, _heights(found[""]), self.request.worst_case)
        for kind, key in enumerate(("estimate_", "", "inner_")):
            found[key] = Interval(-heights[kind, 0], heights[kind, 1])
        return found | ({"_at": Interval(*self.inputs_of(at))} if self.request.worst_case else {})

    def _reached(self, term: _Term, x: Interval, safe: Interval, inner: Interval) -> Interval:
        """Some point puts any one output or input at its end, whatever the others then are. The
        extra inputs are free there."""
        first = x.lower.shape[1] - self._space.extras
        if (
            len(term.outputs)
            + sum(at < first and x.width[:, at].any() for at in term.inputs.values())
            > 1
        ):
            message = (
                f"This model bounds the terms of {term.formula.text!r} apart, so its bounds are "
                "safe, but may be wide. A model of single runs takes them at the same point."
            )
            warnings.warn(message, BoundsWarning, stacklevel=1)
        cases = [(x, safe)]
        for at in range(len(term.outputs)):
            only = torch.arange(len(term.outputs)) == at
            cases.append((x, Interval(safe.lower, inner.lower.where(only, safe.upper))))
            cases.append((x, Interval(inner.upper.where(only, safe.lower), safe.upper)))
        for at in (at for at in term.inputs.values() if at < first):
            only = torch.arange(x.lower.shape[1]) == at
            cases += [(_pinned(x, only, end), safe) for end in (x.lower, x.upper)]
        free = torch.arange(x.lower.shape[1]) >= first
        unit = (
            pattern(len(free), 1, 32 * bool(self._space.extras)) if free.any() else 0 * free[None]
        )
        heights = [
            -_heights(
                term.over(_pinned(at, free, x.centre + share * x.radius), y, self.coordinates)
            ).flip(0)
            for share in unit
            for at, y in cases
        ]
        least, most = torch.stack(heights).amax(0)
        return Interval(-least, most)

    def inputs_of(self, x: Tensor) -> Tensor:
        """From points of a box, which with a basis holds coefficients."""
        if (basis := self.request.basis) is None:
            return x
        return x @ torch.block_diag(basis.cpu(), torch.eye(self._space.extras))


class _Search:
    """Samples each box, then climbs from the best samples.

    A field's nodes are climbed in the order of their enclosures, until none is left whose enclosure
    exceeds the best that was found. Every node that is not climbed keeps its enclosure.
    """

    def __init__(self, term: _Term, query: _FormulaQuery, whole: Whole) -> None:
        self._term, self._query, self._whole = term, query, whole
        self._nodes = torch.arange(len(query.coordinates))
        self._effort = _OF_FIELDS if len(self._nodes) > 1 else _OF_SCALARS

    @torch.inference_mode(False)
    def __call__(
        self, box: Interval, seeds: Points, enclosure: Tensor, locate: bool
    ) -> tuple[Heights, Float[Tensor, "2 boxes nodes inputs"]]:
        rows = torch.arange(len(box)).split(self._effort.boxes)
        with full_precision(self._query.surrogate.device):
            found = [self._searched(box[it], seeds[it], enclosure[:, it], locate) for it in rows]
        heights, at = zip(*found, strict=True)
        return torch.cat(heights, dim=2), torch.cat(at, dim=1)

    def _searched(
        self, box: Interval, seeds: Points, enclosure: Tensor, locate: bool
    ) -> tuple[Heights, Tensor]:
        effort = self._effort
        unit = pattern(box.lower.shape[1], effort.groups, effort.samples).to(box.lower)
        samples = torch.cat([box.centre[:, None] + box.radius[:, None] * unit, seeds], dim=1)
        points = samples = self._whole.rounded(samples, box[:, None])
        (best, where), waiting = (
            self._highest(points),
            torch.ones_like(self._nodes, dtype=torch.bool),
        )
        for nodes in self._leaders(best, enclosure, waiting):
            peaks = self._peaks(box, samples, nodes)
            higher, at = self._highest(peaks)
            where.copy_(torch.where(higher[_SAFE] > best[_SAFE], at + points.shape[1], where))
            best.copy_(best.maximum(higher))
            points, waiting[nodes] = torch.cat([points, peaks], dim=1), False
        # A pole may lie between the points, and only the enclosure shows it.
        enclosed = waiting | enclosure.isinf()
        best[_SAFE] = best[_SAFE].where(~enclosed, best[_SAFE].maximum(enclosure))
        return best, points[torch.arange(len(box))[:, None], where[..., : None if locate else 0]]

    def _leaders(self, best: Heights, enclosure: Tensor, waiting: Tensor) -> Iterator[Nodes]:
        """The nodes of each round, judged by `best` and `waiting` as the last round left them."""
        for turn in range(self._effort.rounds):
            most = best[_SAFE].amax(2, keepdim=True)
            promise = ((enclosure - most) / most.sum(0).clamp(min=1e-300)).nan_to_num(0.0, 0.0)
            promise = promise.amax((0, 1)).where(waiting, -torch.inf)
            promise, nodes = promise.topk(min(self._effort.nodes, len(promise)))
            if not len(nodes := nodes[promise > self._effort.settled] if turn else nodes):
                return
            yield nodes

    def _highest(self, points: Points) -> tuple[Heights, Int[Tensor, "2 boxes nodes"]]:
        """Over the points of each box; and which of them gives the safe bound."""
        x, found = points.flatten(0, 1), []
        for nodes in self._nodes.split(max(1, _VALUES_AT_ONCE // len(x))):
            found.append(self._at(x, nodes).unflatten(2, points.shape[:2]).max(3))
        heights, where = (torch.cat(parts, dim=3) for parts in zip(*found, strict=True))
        return heights, where[_SAFE]

    def _peaks(self, box: Interval, samples: Points, nodes: Nodes) -> Points:
        """Of both ends of each node's estimate and safe bound."""
        heights = self._at(samples.flatten(0, 1), nodes)[:_INNER].unflatten(2, samples.shape[:2])
        groups = torch.arange(1, samples.shape[1]).split(self._effort.samples)
        best = [heights[:, :, :, group].argmax(3) + group[0] for group in groups]
        start = torch.stack([torch.zeros_like(best[0]), *best], dim=-1)
        kind, end, row, node, _ = (
            it.flatten() for it in torch.meshgrid(*map(torch.arange, start.shape), indexing="ij")
        )

        def height(x: Rows, rows: Tensor) -> Tensor:
            if x.requires_grad:
                x.register_hook(torch.nan_to_num)
            found = self._at(x, nodes)[kind[rows], end[rows], torch.arange(len(x)), node[rows]]
            return found.nan_to_num() + 0 * x.sum(1)

        x = samples[row, start.flatten()]
        # From the centre, one step reaches the corner that the gradient points to.
        step = torch.where(start.flatten() == 0, SEARCH.step_from_centre, SEARCH.step_from_sample)
        step = step[:, None].expand_as(x).to(x)
        found, x = self._whole.ascended(
            height, box[row], x, step, self._effort.steps, self._effort.tolerance
        )
        winner = found.view(start.shape).argmax(-1)[..., None, None]
        x = x.view(*start.shape, -1).take_along_dim(winner, dim=-2)
        return x.movedim(2, 0).flatten(1, -2)

    def _at(self, x: Rows, nodes: Nodes) -> Float[Tensor, "3 2 rows nodes"]:
        estimate, safe = self._term.at(self._query.inputs_of(x), nodes)
        return torch.stack([_heights(estimate), _heights(safe), -_heights(safe).flip(0)])


def _heights(ends: Interval) -> Tensor:
    return torch.stack([-ends.lower, ends.upper])


def _pinned(box: Interval, which: Tensor, values: Tensor) -> Interval:
    return box.map(lambda end: values.where(which, end))
