"""A curve whose features move: the places of its landmarks, and its shape between them."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import torch
from jaxtyping import Float, Int
from torch import Tensor

from intervalprop.emulation.channel import Channel
from intervalprop.emulation.encoding import Inputs
from intervalprop.emulation.regressor import Moments, Targets
from intervalprop.emulation.response import ALL, Band, Coefficients, Nodes, Points, Response
from intervalprop.emulation.tuning import SEARCH
from intervalprop.spec import Stored

Marks = Float[Tensor, "... marks"]
Places = Float[Tensor, "... places"]
# Beyond the outer landmarks, a free warp is a straight line through a knot so far out.
_FAR, _APART = 10.0, 1e-6
_SHIFTS = (-1, -0.5, 0.5, 1)
_VALUES_IN_CACHE = 1 << 16


@dataclass(frozen=True, eq=False)
class Axis(Stored):
    """A curve's coordinate, or its logarithm, scaled so that its nodes go from 0 to 1."""

    logarithmic: bool
    start: float
    length: float

    def __call__(self, coordinates: Points) -> Places:
        values = coordinates[:, 0].double()
        values = values.clamp(min=1e-300).log() if self.logarithmic else values
        return (values - self.start) / self.length


class Knots(NamedTuple):
    """Where a curve has its landmarks, where the mean curve has them, and the first's doubt."""

    own: Marks
    mean: Marks
    doubt: Marks


@dataclass(frozen=True, eq=False)
class Warp(Stored):
    """Takes a curve's landmarks to their `mean` places, and is straight between them.

    Beyond them, the ends of the axis stay if it is `pinned`. Otherwise the curve is shifted, and if
    it is `stretched`, it is scaled as the landmarks are.
    """

    mean: Float[Tensor, " marks"]
    pinned: bool
    stretched: bool

    def knots(self, marks: Marks, doubt: Marks) -> Knots:
        steps = _APART * torch.arange(len(self.mean)).to(marks)
        marks = marks.clamp(_APART, 1 - 1e3 * _APART) if self.pinned else marks
        marks, ends = (marks - steps).cummax(-1).values + steps, [0, -1]
        outward = marks.new_tensor([-_FAR, _FAR])
        if self.pinned:
            outer = Knots(*(marks.new_tensor(it) for it in ([0, 1], [0, 1], [0, 0])))
        elif self.stretched:
            outward = outward / (self.mean[-1] - self.mean[0])
            further = doubt[..., ends].sum(-1, keepdim=True) * outward.abs()
            outer = Knots(
                marks[..., ends] + (marks[..., -1:] - marks[..., :1]) * outward,
                self.mean[ends] + marks.new_tensor([-_FAR, _FAR]),
                doubt[..., ends] + further,
            )
        else:
            outer = Knots(marks[..., ends] + outward, self.mean[ends] + outward, doubt[..., ends])
        pairs = zip((marks, self.mean, doubt), outer, strict=True)
        wide = ((it.expand(marks.shape), both.expand(*marks.shape[:-1], 2)) for it, both in pairs)
        return Knots(*(torch.cat([both[..., :1], it, both[..., 1:]], -1) for it, both in wide))


def along(at: Places, knots: Marks, *values: Marks) -> list[tuple[Places, Places]]:
    """Each of the `values` by straight lines between the knots, and its slope."""
    piece = torch.searchsorted(knots.detach()[..., 1:-1].contiguous(), at.contiguous())
    past, length = at - knots.gather(-1, piece), knots.diff().gather(-1, piece)
    slopes = [it.diff().gather(-1, piece) / length for it in values]
    return [
        (it.gather(-1, piece) + past * slope, slope)
        for it, slope in zip(values, slopes, strict=True)
    ]


@dataclass(frozen=True, eq=False)
class Aligned(Response):
    """The doubt in a landmark's place widens the band sideways, and that in the shape upwards.

    Attributes:
        shape: The curve with its landmarks at their mean places, on an even `grid`.
        sag: How far it may depart from a straight line between those nodes.
        marks: The place of each landmark.
        warp: From the one to the other.
        grid: The first node of the shape, and its step.
        axis: From coordinates to places.
        places: Of the nodes.
        floor: The least allowance at each node, for what the alignment loses.
        size: The output's spread.
    """

    shape: Channel
    sag: Float[Tensor, " grid"]
    marks: Channel
    warp: Warp
    grid: Float[Tensor, " 2"]
    axis: Axis
    places: Float[Tensor, " nodes"]
    floor: Float[Tensor, " nodes"]
    size: float

    @property
    def nodes(self) -> int:
        return len(self.places)

    @property
    def coefficients(self) -> int:
        return self.marks.coefficients + self.shape.coefficients

    def mean(self, x: Inputs) -> Targets:
        return torch.cat([self.marks.mean(x), self.shape.mean(x)], dim=1)

    def moments(self, x: Inputs) -> Moments:
        return Moments.stacked([self.marks.moments(x), self.shape.moments(x)])

    def band(self, mean: Coefficients, variance: Coefficients | None, nodes: Nodes = ALL) -> Band:
        indices = torch.arange(self.nodes, device=mean.device)[nodes]
        rows = 1 + _VALUES_IN_CACHE // (self.shape.nodes + len(indices))
        means = mean.flatten(0, -2).split(rows)
        variances = [None] * len(means) if variance is None else variance.flatten(0, -2).split(rows)
        parts = [
            self.band_of_each(*part, indices.expand(len(part[0]), -1))
            for part in zip(means, variances, strict=True)
        ]
        ends = list(zip(*parts, strict=True))[: 1 if variance is None else 3]
        joined = [torch.cat(it).view(*mean.shape[:-1], len(indices)) for it in ends]
        return Band(*joined * (3 // len(joined)))

    def band_of_each(
        self, mean: Targets, variance: Targets | None, nodes: Int[Tensor, "points some"]
    ) -> Band:
        count = len(self.marks.modes)
        of_marks, of_shape = (None, None) if variance is None else variance.tensor_split([count], 1)
        marks = self.marks.band(mean[:, :count], of_marks).map(self.marks.physical)
        knots = self.warp.knots(marks.estimate, (marks.above - marks.below) / 2)
        if variance is None:
            ((at, _),) = along(self.places[nodes], knots.own, knots.mean)
            return self._read(mean[:, count:], None, at[:, None])
        (at, slope), (doubt, _) = along(self.places[nodes], *knots)
        # A landmark is a peak or a dip, which evenly spaced shifts would step over.
        reach = (doubt * slope).abs()
        nearest = self.warp.mean[
            torch.bucketize(at, (self.warp.mean[1:] + self.warp.mean[:-1]) / 2)
        ]
        shifted = [at.add(reach, alpha=it) for it in _SHIFTS]
        places = torch.stack([at, *shifted, nearest.clamp(at - reach, at + reach)], dim=1)
        found, floor = self._read(mean[:, count:], of_shape, places), self.floor[nodes]
        return Band(found.estimate, found.below - floor, found.above + floor)

    def _read(
        self, mean: Targets, variance: Targets | None, at: Float[Tensor, "points shifts some"]
    ) -> Band:
        """The shape at each point's own places: its estimate at the first of the shifts, and its
        bounds over all of them."""
        shape = self.shape
        steps = ((at - self.grid[0]) / self.grid[1]).clamp(0, shape.nodes - 1)
        before = steps.detach().long().clamp(max=shape.nodes - 2)
        share = steps - before
        nodes: Tensor | slice = ALL
        if 2 * before.shape[1] * before.shape[2] * len(shape.modes) < 4 * shape.nodes:
            nodes = torch.stack([before, before + 1], dim=-1).flatten(1)
            band = shape.band_of_each(mean, variance, nodes)
            before = torch.arange(0, nodes.shape[1], 2, device=at.device).expand(len(at), -1)
        else:
            band = shape.band(mean, variance)
        band = band.map(lambda it: shape.physical(it, nodes))

        def read(values: Tensor, shifts: int) -> Tensor:
            first = before.flatten(1)[:, : shifts * at.shape[2]]
            ends = (
                it.gather(1, first).unflatten(1, (shifts, -1)) for it in (values, values[:, 1:])
            )
            return next(ends).lerp(next(ends), share[:, :shifts])

        estimate = read(band.estimate, 1)[:, 0] / self.size
        if variance is None:
            return Band(estimate, estimate, estimate)
        below = read(band.below - self.sag[nodes], at.shape[1]).amin(1)
        above = read(band.above + self.sag[nodes], at.shape[1]).amax(1)
        return Band(estimate, below / self.size, above / self.size)

    def expecting(self, x: Inputs) -> Self:
        return dataclasses.replace(
            self, shape=self.shape.expecting(x), marks=self.marks.expecting(x)
        )

    def without_unseen(self) -> Self:
        shape, marks = self.shape.without_unseen(), self.marks.without_unseen()
        return self if shape is self.shape else dataclasses.replace(self, shape=shape, marks=marks)

    def at_points(self, mesh: Points, points: Points) -> "Aligned":
        """The shape is known between the nodes too, but no better than at the worse neighbour."""
        places, (known, order) = self.axis(points).to(self.places), self.places.sort()
        after = torch.searchsorted(known, places).clamp(1, len(known) - 1)
        floor = self.floor[order[after]].maximum(self.floor[order[after - 1]])
        return dataclasses.replace(self, places=places, floor=floor)

    @cached_property
    @torch.inference_mode(False)
    def leaders(self) -> Int[Tensor, " leaders"]:
        """Each node has extremes of its own, so they are spread ever more finely along the axis."""
        count = min(self.nodes, SEARCH.most_leaders)
        even = torch.linspace(0, self.nodes - 1, count).round().long()
        coarse_first = torch.tensor(sorted(range(count), key=lambda it: f"{it:016b}"[::-1]))
        return self.places.argsort()[even[coarse_first].to(self.places.device)]
