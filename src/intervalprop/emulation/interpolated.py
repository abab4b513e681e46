"""The search of a field within one box, on an interpolant of the box's samples.

A field has thousands of ends to climb to, and kriging is costly at every step. But within a box of
few inputs its coefficients are smooth, so one cheap kernel through the samples stands in for it.
The interpolant only proposes points: the bounds are the real model's values there. Where it will
not do, the same ascents run on the model.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop.emulation.ascent import Ascent, Evaluated, Points, Source, heights_of, widths_of
from intervalprop.emulation.kernels import squared_distances
from intervalprop.emulation.process import Solution
from intervalprop.emulation.response import Response
from intervalprop.emulation.tuning import INTERPOLATION
from intervalprop.interval import Interval
from intervalprop.propagation.climbing import Rows, Whole
from intervalprop.propagation.ridges import follow

Ends = Float[Tensor, " ends"]


class Peaks(NamedTuple):
    """The points that hold the extremes, and the share of the width that they may fall short."""

    known: Evaluated
    shortfall: float


def suits(channel: Response, box: Interval, whole: Whole) -> Tensor:
    """By box. A field of no more coefficients than inputs is linear, or nearly, and so cheap."""
    varying = box.width > 0
    count = varying.sum(1)
    few = (count > 0) & (count <= INTERPOLATION.most_inputs) & (count < channel.coefficients)
    return few & ~(varying & whole.mask).any(1) & (len(channel.leaders) > INTERPOLATION.few_leaders)


def searched(
    channel: Response,
    box: Interval,
    whole: Whole,
    samples: Evaluated,
    evaluate: Callable[[Points], Evaluated],
    model: Source,
) -> Peaks:
    """An interpolant that misses the `model` at the points that it proposes is given those too.
    If it misses again, the ascents run on the model itself."""
    first, tries = torch.zeros_like(box.lower[:, 0], dtype=torch.long), INTERPOLATION.tries
    while True:
        source = _Interpolant.of(box, samples) if tries else model
        ends = _Ends(Ascent(channel, whole, source, channel.leaders), box, samples)
        shortfall = ends.climb_all() + INTERPOLATION.shortfall
        points, own = _distinct(torch.cat([ends.at, ends.safe_at(model)]), box)
        known = evaluate(points[None])
        if not tries or ends.agree(known.mean[0, own[: len(ends.at)]]):
            return Peaks(known.joined(ends.best_samples, first), shortfall)
        samples, tries = samples.joined(known, first), tries - 1


def _distinct(x: Rows, box: Interval) -> tuple[Rows, Tensor]:
    """As `x.unique(dim=0, return_inverse=True)`, which compares rows one pair at a time.

    A point is told by one weighted sum. The sines of whole numbers have no rational relation, so
    no two corners have the same.
    """
    weights = torch.arange(1, x.shape[1] + 1).to(x).sin()
    sums = ((x - box.centre) / box.radius.clamp(min=1e-300) * weights).sum(1)
    distinct, own = sums.unique(return_inverse=True)
    rows = torch.arange(len(x), device=x.device)
    return x[own.new_zeros(len(distinct)).scatter_reduce_(0, own, rows, "amax")], own


@dataclass(frozen=True, eq=False)
class _Interpolant:
    """Of the coefficients and of their standard deviations, in the box's own coordinates.

    Its Gaussian kernel is `_fall(a) * exp(a.b) * _fall(b)`, which takes one pass over the pairs.
    """

    box: Interval
    metric: Float[Tensor, "inputs axes"]
    samples: Float[Tensor, "axes samples"]
    # For the coefficients alone, and for those and their standard deviations.
    levels: tuple[Tensor, Tensor]
    weights: tuple[Tensor, Tensor]

    @classmethod
    def of(cls, box: Interval, samples: Evaluated) -> "_Interpolant":
        points, mean, variance = (it[0] for it in samples)
        varying = box.width[0] > 0
        rates = INTERPOLATION.rate / varying.sum().sqrt() / box.radius[0, varying]
        metric = torch.eye(len(varying)).to(rates)[:, varying] * rates
        at, values = (points - box.centre) @ metric, torch.cat([mean, variance.sqrt()], dim=1)
        gram = squared_distances(at, at).mul_(-0.5).exp_()
        solution = Solution(gram, INTERPOLATION.nugget, values)
        levels, weights = (
            (it[:, : mean.shape[1]].contiguous(), it)
            for it in (solution.level, solution.weights * _fall(at))
        )
        return cls(box, metric, at.T, levels, weights)

    def __call__(self, x: Rows, safe: bool) -> tuple[Tensor, Tensor | None]:
        at = (x - self.box.centre) @ self.metric
        sums = (at @ self.samples).exp_() @ self.weights[safe]
        values = torch.addcmul(self.levels[safe], sums, _fall(at))
        if not safe:
            return values, None
        mean, deviation = values.chunk(2, dim=1)
        return mean, deviation * deviation


def _fall(at: Rows) -> Float[Tensor, "rows 1"]:
    return (at * at).sum(1, keepdim=True).mul_(-0.5).exp_()


class _Ends:
    """The `height` that each end of each leader has reached so far, and where."""

    def __init__(self, ascent: Ascent, box: Interval, samples: Evaluated) -> None:
        self.ascent, self.box = ascent, box
        estimate, below, above = ascent.channel.band(samples.mean, samples.variance, ascent.nodes)
        heights, safe = heights_of(estimate, estimate), heights_of(below, above)[0]
        best, rows = heights[0].topk(INTERPOLATION.kept_samples, dim=0)
        self.height, self.at = best[0], samples.points[0, rows[0]]
        self.safe_height, safest = safe.max(0)
        self.safest = samples.points[0, safest]
        self.best_samples = samples.at(slice(1), torch.cat([rows, safest[None]]).unique())
        self.width = widths_of(heights)[0]
        self.allowance = safe.gather(0, rows[:1])[0] - self.height
        self.tolerance = (
            INTERPOLATION.of_allowance * self.allowance + INTERPOLATION.of_width * self.width
        ).minimum(INTERPOLATION.most_of_width * self.width)

    def climb_all(self) -> float:
        """Gives the share of a width that nodes which are no leaders may still fall short by.

        It is what the later half of the leaders gain over the points of the earlier half.
        """
        every, leaders = torch.arange(len(self.at), device=self.at.device), len(self.ascent.nodes)
        if self.ascent.channel.all_lead:
            self._climb(every)
            return 0.0
        later = every % leaders >= leaders // 2
        self._climb(every[~later])
        before = self.height
        self._climb(every[later])
        return float(((self.height - before) / self.width).max().clamp(max=1))

    def _climb(self, ends: Tensor) -> None:
        """All ends share the points that any has found, and go on while they gain."""
        for turn in range(INTERPOLATION.turns):
            step = INTERPOLATION.later_step if turn else INTERPOLATION.first_step
            height, at = self._peaks(self.ascent, ends, self.at[ends], step, safe=False)
            gained = height > self.height[ends] + self.tolerance[ends] / 3
            if not gained.any():
                return
            points, _ = _distinct(at[gained], self.box)
            height, rows = self.ascent.heights(self.ascent.source(points, False)[0][None])[0].max(0)
            moved, better = height > self.height + self.tolerance, height > self.height
            self.height, self.at = (
                height.maximum(self.height),
                points[rows].where(better[:, None], self.at),
            )
            if not len(ends := moved.nonzero()[:, 0] if turn else ends):
                return

    def safe_at(self, model: Source) -> Rows:
        """With the allowance, each end climbs on from its peak, or from its best sample.

        The allowance is rougher than the estimate, so a large one is climbed on the `model` itself.
        """
        ascent, ends = self.ascent, torch.arange(len(self.at), device=self.at.device)
        if (self.allowance / self.width).median() > INTERPOLATION.vague:
            ascent = dataclasses.replace(ascent, source=model)
        own = ascent.of_each(*ascent.source(self.at, True))
        start = self.at.where((own > self.safe_height)[:, None], self.safest)
        height, at = self._peaks(ascent, ends, start, INTERPOLATION.later_step, safe=True)
        return at.where((height > own.maximum(self.safe_height) + self.tolerance)[:, None], start)

    def agree(self, mean: Float[Tensor, "ends coefficients"]) -> bool:
        """Whether the real model, which has these coefficients at the ends, is as high there."""
        missed = (self.ascent.of_each(mean, None) - self.height).abs()
        of_allowance, of_width = INTERPOLATION.agreement
        return bool((missed <= of_allowance * self.allowance + of_width * self.width).all())

    def _peaks(
        self, ascent: Ascent, ends: Tensor, x: Rows, step: float, safe: bool
    ) -> tuple[Ends, Rows]:
        steps = INTERPOLATION.safe_steps if safe else INTERPOLATION.steps
        objective, floor = ascent.objective(ends, safe), self.tolerance[ends] / 3
        return follow(objective, self.box, x, step, steps, floor)
