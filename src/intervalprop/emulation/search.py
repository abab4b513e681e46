"""The extremes of an emulator over boxes, by multi-start gradient ascent.

For each box and channel:

1. Sample the box.
2. Climb to the least and the greatest estimate of the *leaders*: nodes that stand for the others.
   A scalar is its own leader.
3. Climb on from there with the allowance added.
4. Let every node take its extremes from all the points found.

An input field that moves the channel one way is not searched, but put at each of its two ends.

Only steps 1 to 3 evaluate the regressor, so a large field costs little more than its leaders. With
few inputs, it takes steps 2 and 3 on an interpolant of the samples: see `interpolated.py`.
`tuning.SearchTuning` gives the reason for each constant.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from intervalprop.emulation import field_ends, interpolated
from intervalprop.emulation.ascent import Ascent, Evaluated, Points, widths_of
from intervalprop.emulation.response import ALL, Band, Response
from intervalprop.emulation.support import Support
from intervalprop.emulation.tuning import SEARCH, Sampling
from intervalprop.interval import Interval
from intervalprop.propagation.attained import is_tracked, zero_with_slopes
from intervalprop.propagation.climbing import Rows, Whole, pattern

_POINTS_AT_ONCE = 1024
_VALUES_IN_CACHE, _VALUES_IN_MEMORY = 1 << 17, 1 << 23


class Extremes(NamedTuple):
    """The `_at` are empty unless they were asked for.

    Attributes:
        estimate: The model's own range.
        safe: With the allowance for its error.
        inner: What the output still reaches with the allowance counted against it.
    """

    estimate: Interval
    safe: Interval
    inner: Interval
    estimate_at: Float[Tensor, "boxes 2 values inputs"]
    safe_at: Float[Tensor, "boxes 2 values inputs"]


@dataclass(frozen=True, eq=False)
class BoxSearch:
    """The search of all responses, each of which has `given` some of the schema's channels.

    With a `basis`, the boxes bound its coefficients.
    """

    channels: list[Response]
    given: list[list[int]]
    support: Support
    hints: Float[Tensor, "hints inputs"]
    discrete: Bool[Tensor, " inputs"]
    basis: Float[Tensor, "coefficients inputs"] | None

    def estimate(self, box: Interval) -> Interval:
        values, _ = self._search(box, with_allowance=False, locate=False)
        return Interval(*values[0])

    def extremes(self, box: Interval, locate: bool) -> Extremes:
        (estimate, safe, inner), at = self._search(box, with_allowance=True, locate=locate)
        at = at.transpose(1, 2)
        return Extremes(Interval(*estimate), Interval(*safe), Interval(*inner), at[0], at[1])

    def _search(self, box: Interval, with_allowance: bool, locate: bool) -> tuple[Tensor, Tensor]:
        """As `_Ends`, with the channels of each node side by side."""
        box, nodes = box.to(torch.float64), self.channels[0].nodes // len(self.given[0])
        shape = (3 if with_allowance else 1, 2, len(box), nodes, sum(map(len, self.given)))
        values = box.lower.new_empty(shape)
        at = values.new_empty(2, *shape[1:], len(self.discrete) if locate else 0)
        for index, (channel, given) in enumerate(zip(self.channels, self.given, strict=True)):
            fields = channel.monotone if self.basis is None else ()
            for rows, cases, doubt in field_ends.cases(box, fields):
                found = [self._ends(it, index, with_allowance, locate) for it in cases]
                ends = functools.reduce(_Ends.hull, found).widened(doubt)
                physical = channel.physical(ends.values)
                for column, own in zip(given, physical.chunk(len(given), 3), strict=True):
                    values[:, :, rows, :, column] = own
                if ends.at is not None:
                    inputs = self._inputs_of(ends.at)
                    for column, own in zip(given, inputs.chunk(len(given), 3), strict=True):
                        at[:, :, rows, :, column] = own
        return values.flatten(3), at.flatten(3, 4)

    def _ends(self, box: Interval, channel: int, with_allowance: bool, locate: bool) -> _Ends:
        """Differentiable in the box, if that requires a gradient."""
        search, tracked = self._search_of(self.channels[channel], with_allowance), is_tracked(box)
        fixed = box.map(Tensor.detach)
        parts = self._samplings(fixed, channel)
        found = [search(fixed[rows], sampling, locate or tracked) for rows, sampling in parts]
        ends = _Ends.joined(found)
        if len(parts) > 1:
            ends = ends.of_boxes(torch.cat([rows for rows, _ in parts]).argsort())
        if not tracked:
            return ends
        assert ends.at is not None
        zeros = [search.zero_with_slopes(box, at, bool(kind)) for kind, at in enumerate(ends.at)]
        zeros += [torch.zeros_like(zeros[0])] * with_allowance
        return _Ends(ends.values + torch.stack(zeros), ends.at if locate else None)

    def _samplings(self, box: Interval, channel: int) -> list[tuple[Tensor, Sampling]]:
        """The rows that get each. A box gets the same search whichever boxes it comes with."""
        hull = box if self.basis is None else box @ self.basis
        shares = hull.width / (self.support.high - self.support.low).clamp(min=1e-300)
        is_field = self.channels[channel].nodes > 1
        by_width = {0.0: Sampling(1, 1)} | {
            widest: SEARCH.sampling_of_fields if is_field else sampling
            for widest, sampling in SEARCH.samplings
        }
        level = torch.bucketize(shares.amax(1), shares.new_tensor([*by_width]))
        samplings = [*by_width.values()]
        if not is_field and len(self.discrete) <= SEARCH.most_lined_inputs and level.any():
            peaks = (1 + self._turns[channel] * shares.clamp(max=1)).prod(1)
            for least, sampling in SEARCH.samplings_by_peaks:
                level = level.masked_fill(peaks > least, len(samplings))
                samplings.append(sampling)
        return [((level == i).nonzero()[:, 0], samplings[i]) for i in level.unique().tolist()]

    @cached_property
    @torch.no_grad()
    def _turns(self) -> Float[Tensor, "channels inputs"]:
        """How often each scalar turns back along each input, over the range of the runs."""
        runs, inputs = Interval(self.support.low, self.support.high), len(self.discrete)
        unit = pattern(inputs, 1, 4 * SEARCH.lines)[:, self._ranks][1 : 1 + SEARCH.lines].to(
            runs.lower
        )
        along = torch.linspace(-1, 1, SEARCH.points_on_line).to(unit)[:, None]
        # [inputs, lines, points, inputs]
        lines = along.where(torch.eye(inputs).to(self.discrete)[:, None, None], unit[:, None])
        x = Whole(self.discrete).rounded(runs.centre + runs.radius * lines, runs)
        turns = []
        for channel in self.channels:
            mean = channel.mean(x.flatten(0, 2))
            y = channel.band(mean, None, slice(1)).estimate.view(x.shape[:3])
            rising = y.diff() > 0
            matters = y.amax(2) - y.amin(2) > SEARCH.least_turn * (y.max() - y.min())
            turns.append((rising.diff().sum(2) * matters).double().mean(1) * ~self.discrete)
        return torch.stack(turns)

    def _search_of(self, channel: Response, with_allowance: bool) -> _ChannelSearch:
        whole, hints = self.discrete, self.hints
        if self.basis is not None:
            whole = (self.basis[:, whole] == 1).any(1) & (self.basis.count_nonzero(1) == 1)
            hints = hints.new_empty(0, len(whole))
        ranks = self._ranks if self.basis is None else ALL
        return _ChannelSearch(channel, with_allowance, Whole(whole), hints, ranks, self._inputs_of)

    @cached_property
    def _ranks(self) -> list[int] | slice:
        """Of the inputs, by their values in some runs. The sensors of a field have their order."""
        if self.support.fields:
            return ALL
        values = self.hints.T.tolist()
        return torch.tensor(sorted(range(len(values)), key=values.__getitem__)).argsort().tolist()

    def _inputs_of(self, points: Tensor) -> Tensor:
        return points if self.basis is None else points @ self.basis


class _Ends(NamedTuple):
    """Along axis 0 come the estimate and, with an allowance, the safe and the inner ends.

    Axis 1 is the lower and the upper end. `at` holds the points that attain all but the inner ones.
    """

    values: Float[Tensor, "kinds 2 boxes nodes"]
    at: Float[Tensor, "kinds 2 boxes nodes inputs"] | None

    @classmethod
    def joined(cls, parts: list[_Ends]) -> _Ends:
        if len(parts) == 1:
            return parts[0]
        at = [it.at for it in parts if it.at is not None]
        return cls(torch.cat([it.values for it in parts], 2), torch.cat(at, 2) if at else None)

    def of_boxes(self, rows: Tensor) -> _Ends:
        return _Ends(self.values[:, :, rows], None if self.at is None else self.at[:, :, rows])

    def hull(self, other: _Ends) -> _Ends:
        further = _outwards(self.values) * (other.values - self.values) > 0
        values = other.values.where(further, self.values)
        if self.at is None or other.at is None:
            return _Ends(values, None)
        return _Ends(values, other.at.where(further[:2, ..., None], self.at))

    def widened(self, shares: Float[Tensor, "boxes 1"]) -> _Ends:
        """With its safe ends further out by these shares of the estimate's width."""
        if len(self.values) == 1 or not shares.any():
            return self
        (lower, upper), safe, inner = self.values
        safe = safe + _outwards(safe) * shares * (upper - lower)
        return _Ends(torch.stack([self.values[0], safe, inner]), self.at)


def _outwards(like: Tensor) -> Float[Tensor, "2 1 1"]:
    return like.new_tensor([-1, 1])[:, None, None]


@dataclass(frozen=True, eq=False)
class _ChannelSearch:
    """The four steps for one channel. `rows` are always the boxes that a step works on.

    Attributes:
        channel: What is searched.
        with_allowance: Whether to find the safe and the inner ends too.
        whole: The inputs that take whole numbers.
        hints: Points worth starting from, such as the runs with extreme results.
        ranks: The column of the samples' pattern for each input, whatever its column in the table.
        inputs_of: From points of a box to the channel's inputs.
    """

    channel: Response
    with_allowance: bool
    whole: Whole
    hints: Float[Tensor, "hints inputs"]
    ranks: list[int] | slice
    inputs_of: Callable[[Tensor], Tensor]

    @torch.inference_mode(False)
    @torch.no_grad()
    def __call__(self, box: Interval, sampling: Sampling, locate: bool) -> _Ends:
        box, leaders = self.whole.narrowed(box.map(torch.clone)), len(self.channel.leaders)
        points = sampling.groups * sampling.samples + 4 * leaders
        boxes = box.split(
            max(1, _VALUES_IN_MEMORY // (points * max(32, leaders, box.lower.shape[1])))
        )
        return _Ends.joined([self._search(it, sampling, locate) for it in boxes])

    def zero_with_slopes(
        self, box: Interval, at: Float[Tensor, "2 boxes nodes inputs"], safe: bool
    ) -> Float[Tensor, "2 boxes nodes"]:
        """Those in the box of the ends that are attained `at`."""

        def band(x: Rows, nodes: Tensor) -> Band:
            return self.channel.band_of_each(*self._coefficients(x, safe), nodes[:, None])

        ends = (lambda *row: band(*row).below, lambda *row: band(*row).above)
        return zero_with_slopes(box, at.transpose(0, 1), *ends).transpose(0, 1)

    def _search(self, box: Interval, sampling: Sampling, locate: bool) -> _Ends:
        quick = interpolated.suits(self.channel, box, self.whole).nonzero()[:, 0].tolist()
        if not quick:
            return self._climbed(box, sampling, locate)
        parts = [self._interpolated(box[[row]], sampling, locate) for row in quick]
        if others := sorted({*range(len(box))} - {*quick}):
            parts.append(self._climbed(box[others], sampling, locate))
        return _Ends.joined(parts).of_boxes(torch.tensor([*quick, *others]).argsort())

    def _interpolated(self, box: Interval, sampling: Sampling, locate: bool) -> _Ends:
        # The allowance tells how closely it is worth searching, even for the estimate alone.
        evaluate = dataclasses.replace(self, with_allowance=True)._evaluate
        samples = evaluate(self._samples(box, sampling))
        known, shortfall = interpolated.searched(
            self.channel, box, self.whole, samples, evaluate, self._coefficients
        )
        return self._pick(known, locate).widened(box.lower.new_tensor([[shortfall]]))

    def _climbed(self, box: Interval, sampling: Sampling, locate: bool) -> _Ends:
        known, shortfall = self._evaluate(self._samples(box, sampling)), box.lower[:, :1] * 0
        if len(rows := (box.width > 0).any(1).nonzero()[:, 0]):
            if len(self.channel.leaders) <= SEARCH.few_leaders and self.channel.all_lead:
                known = self._climb_each(box, known, rows, sampling.groups)
                groups, slight = sampling.groups, SEARCH.slight_allowance
            else:
                known, shortfall = self._climb_in_rounds(box, known, rows)
                groups, slight = 1, SEARCH.slight_allowance_in_field
            if self.with_allowance:
                known = self._climb_safe(box, known, rows, groups, slight)
                if sampling < SEARCH.sampling_if_vague:
                    known = self._climb_vague(box, known, rows)
        return self._pick(known, locate).widened(shortfall)

    def _samples(self, box: Interval, sampling: Sampling) -> Points:
        if not box.width.any():
            return box.lower[:, None]
        unit = pattern(box.lower.shape[1], *sampling).to(box.lower)[:, self.ranks]
        points = box.centre[:, None] + box.radius[:, None] * unit
        points = torch.cat([points, self.hints.expand(len(box), -1, -1)], dim=1)
        return self.whole.rounded(points, box[:, None])

    def _climb_each(self, box: Interval, known: Evaluated, rows: Tensor, groups: int) -> Evaluated:
        ascent = self._ascent(self.channel.leaders)
        peaks = ascent(box[rows], known.points[rows], ascent.heights(known.mean[rows]), groups)
        return known.joined(self._evaluate(peaks), rows)

    def _climb_in_rounds(
        self, box: Interval, known: Evaluated, rows: Tensor
    ) -> tuple[Evaluated, Float[Tensor, "boxes 1"]]:
        """Takes on leaders until they gain little over the points known before.

        What the last round gained, as a share of the width, is the shortfall that other nodes may
        still have. Their safe ends are widened by it.
        """
        leaders, shortfall = self.channel.leaders, box.lower[:, :1] * 0
        done, wanted = (
            0,
            SEARCH.first_leaders * (1 if box.lower.shape[1] <= SEARCH.few_inputs else 2),
        )
        while len(rows) and done < len(leaders):
            ascent = self._ascent(leaders[done:wanted])
            before = ascent.heights(known.mean[rows])
            peaks = self._evaluate(ascent(box[rows], known.points[rows], before, groups=1))
            after = ascent.heights(peaks.mean)
            gains = ((after.amax(1) - before.amax(1)) / widths_of(after)).clamp(0, 1)
            useful = gains.topk(int((gains > 1e-9).sum(1).max()), dim=1).indices[..., None]
            known = known.joined(Evaluated(*(it.take_along_dim(useful, 1) for it in peaks)), rows)
            done, wanted, gain = wanted, 2 * wanted, gains.amax(1)
            shortfall[rows, 0] = 0 if done >= len(leaders) and self.channel.all_lead else gain
            rows = rows[gain > SEARCH.settled]
        return known, shortfall

    def _climb_safe(
        self, box: Interval, known: Evaluated, rows: Tensor, groups: int, slight: float
    ) -> Evaluated:
        """Where the allowance is over a `slight` share of the width, for ever more leaders."""
        leaders, done, wanted = self.channel.leaders, 0, SEARCH.safe_leaders
        while len(rows) and done < len(leaders):
            ascent = self._ascent(leaders[done:wanted])
            heights, safe = ascent.heights(known.mean[rows]), ascent.safe_heights(known, rows)
            matters = ((safe - heights).amax(1) > slight * widths_of(heights)).any(1)
            if not matters.any():
                break
            rows, heights, safe = rows[matters], heights[matters], safe[matters]
            points = known.points[rows]
            estimates = points.take_along_dim(heights.argmax(1)[..., None], dim=1)
            peaks = self._evaluate(ascent(box[rows], points, safe, groups, estimates))
            gains = (ascent.safe_heights(peaks).amax(1) - safe.amax(1)) / widths_of(safe)
            known, done, wanted = known.joined(peaks, rows), wanted, 2 * wanted
            rows = rows[gains.amax(1) > SEARCH.safe_settled]
        return known

    def _climb_vague(self, box: Interval, known: Evaluated, rows: Tensor) -> Evaluated:
        """A scalar's allowance has a peak between any runs, so a large one gets more starts."""
        if self.channel.nodes > 1:
            return known
        estimate, _, above = self.channel.band(known.mean[rows], known.variance[rows])
        vague = (above - estimate).amax(1) - (above - estimate).amin(1) > SEARCH.vague * widths_of(
            estimate
        )
        if not len(rows := rows[vague[:, 0]]):
            return known
        more = self._evaluate(self._samples(box[rows], SEARCH.sampling_if_vague))
        ascent = self._ascent(self.channel.leaders)
        heights, centres = ascent.safe_heights(more), more.points[:, :1].expand(-1, 2, -1)
        peaks = ascent(box[rows], more.points, heights, SEARCH.sampling_if_vague.groups, centres)
        return known.joined(self._evaluate(peaks), rows)

    def _pick(self, known: Evaluated, locate: bool) -> _Ends:
        """Every node's extremes over the known points."""
        channel, (boxes, points, _) = self.channel, known.mean.shape
        nodes = channel.nodes
        values = known.mean.new_empty(3 if self.with_allowance else 1, 2, boxes, nodes)
        where = torch.empty_like(values[:2], dtype=torch.long) if locate else None
        changes, origin = channel.centred(known.mean)
        variance = known.variance.to(changes.dtype) if self.with_allowance else None
        width = max(64, len(channel.leaders), _VALUES_IN_CACHE // (boxes * points))
        for part in (slice(start, start + width) for start in range(0, nodes, width)):
            estimate, below, above = channel.band(changes, variance, part)
            kinds = [(estimate, estimate), (below, above), (above, below)][: len(values)]
            for kind, (low, high) in enumerate(kinds):
                values[kind, 0, :, part], values[kind, 1, :, part] = low.amin(1), high.amax(1)
                if where is not None and kind < len(where):
                    where[kind, 0, :, part], where[kind, 1, :, part] = low.min(1)[1], high.max(1)[1]
            values[..., part] += origin(part)
        rows = torch.arange(boxes, device=values.device)[:, None]
        return _Ends(values, None if where is None else known.points[rows, where])

    def _evaluate(self, points: Points) -> Evaluated:
        parts = map(self.inputs_of, points.flatten(0, 1).split(_POINTS_AT_ONCE))
        if self.with_allowance:
            mean, variance = map(torch.cat, zip(*map(self.channel.moments, parts), strict=True))
        else:
            mean = torch.cat([self.channel.mean(x) for x in parts])
            variance = mean[:, :0]
        return Evaluated(points, *(it.unflatten(0, points.shape[:2]) for it in (mean, variance)))

    def _ascent(self, nodes: Int[Tensor, " nodes"]) -> Ascent:
        return Ascent(self.channel, self.whole, self._coefficients, nodes)

    def _coefficients(self, points: Rows, safe: bool) -> tuple[Tensor, Tensor | None]:
        x = self.inputs_of(points)
        return self.channel.moments(x) if safe else (self.channel.mean(x), None)
