"""Where the runs say something, and where they do not."""

from dataclasses import dataclass

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from intervalprop.interval import Interval
from intervalprop.model.emulator.encoding import logarithm
from intervalprop.spec import Stored

Flag = Bool[Tensor, " boxes"]
_AT_ONCE = 1 << 20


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
class Support(Stored):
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
