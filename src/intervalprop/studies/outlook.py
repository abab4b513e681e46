"""What the runs so far say of the ranges."""

from dataclasses import dataclass
from functools import cached_property

import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop.decisions import layout
from intervalprop.decisions.posing import Posed, pose
from intervalprop.decisions.spaces import Space
from intervalprop.decisions.studied import Step
from intervalprop.emulation.emulator import Emulator
from intervalprop.emulation.search import Extremes
from intervalprop.interval import Interval
from intervalprop.questions.boxes import Ranges
from intervalprop.studies.evidence import Evidence
from intervalprop.studies.space import InputSpace, Rows
from intervalprop.studies.tuning import STUDY


@dataclass(frozen=True)
class Outlook:
    """Runs outside the box inform the model, but attain nothing."""

    space: InputSpace
    evidence: Evidence
    emulator: Emulator

    @cached_property
    def extremes(self) -> Extremes:
        with torch.no_grad():
            found = self.emulator.extremes(self.space.box)
        if not self.space.ties.conditions:
            return found
        given = [it.text for it in self.space.ties.conditions]
        ranges = {name: it.entry() for name, it in self.space.inputs.items()}
        query = pose(self.emulator, ranges, given=given).space.query(worst_case=True)
        bounds = query(self.space.box)
        at = [
            layout.by_point(it, bounds, query).flatten(1, 2)
            for it in (bounds.lower_at, bounds.upper_at)
        ]
        safe, estimate = (
            it(bounds, query).map(lambda end: end.flatten(1))
            for it in (layout.safe, layout.estimated)
        )
        return found._replace(safe=safe, estimate=estimate, safe_at=torch.stack(at, dim=1))

    def posed(self, emulator: Emulator) -> Posed:
        """The study's question, put to its model or to one that expects more runs."""
        return Posed(Space(emulator), Ranges(self.space.question))

    @cached_property
    def attained(self) -> Interval:
        y = self.evidence.y[self.space.holds(self.evidence.x)]
        return Interval(y.amin(0), y.amax(0))

    @property
    def is_exhaustive(self) -> bool:
        """Whether every possible run has given a result."""
        x = self.evidence.x
        return len(x[self.space.holds(x)].unique(dim=0)) >= self.space.size

    @cached_property
    def bounds(self) -> Interval:
        if self.is_exhaustive:
            return Interval(self.attained.lower - self.loss, self.attained.upper + self.loss)
        safe, attained = self.extremes.safe[0], self.attained
        lower, upper = safe.lower.minimum(attained.lower), safe.upper.maximum(attained.upper)
        return Interval(lower - self.loss, upper + self.loss)

    @property
    def loss(self) -> Float[Tensor, " values"]:
        """The error of bringing the runs onto one mesh, which no further run can lessen."""
        loss = self.emulator.provenance.loss
        return torch.zeros_like(self.evidence.y[0]) if loss is None else loss

    @cached_property
    def widest(self) -> Float[Tensor, " outputs"]:
        """The widest range attained, over each output's points and components."""
        return self._by_output(self.attained.width).amax((0, 2))

    @cached_property
    def widths(self) -> Float[Tensor, " values"]:
        """What the tolerance is a share of."""
        attained = self.attained
        widths = self._by_output(attained.width).maximum(STUDY.least_width * self.widest[:, None])
        rounding = 1e-9 * attained.lower.abs().maximum(attained.upper.abs()) + 1e-150
        return widths.flatten().maximum(rounding)

    @cached_property
    def gaps(self) -> Float[Tensor, "2 values"]:
        """How far each bound lies beyond what was attained, as a share of the width."""
        bounds, attained = self.bounds, self.attained
        beyond = torch.stack([attained.lower - bounds.lower, bounds.upper - attained.upper])
        return (beyond - self.loss).clamp(min=0) / self.widths

    @property
    def gap(self) -> float:
        return float(self.gaps.max())

    @property
    def gap_in_words(self) -> str:
        return f"{self.gap:.1%}" if self.gap < 10 else "over 1000%"

    @torch.no_grad()
    def foreseen(self, later: Evidence) -> Rows | None:
        """The runs that came since, unless one failed, or lay beyond its bounds or a range."""
        known = len(self.evidence.x)
        is_same = later.y[:known].equal(self.evidence.y) and later.x[:known].equal(self.evidence.x)
        if not is_same or len(later.failed) != len(self.evidence.failed):
            return None
        x, y = later.x[known:], later.y[known:]
        if not len(x):
            return x
        _, lower, upper = self.emulator.predict(x)
        lower, upper = lower.maximum(self.attained.lower), upper.minimum(self.attained.upper)
        return x if ((lower <= y) & (y <= upper)).all() else None

    def last_discovery(self, tolerance: float) -> int:
        """The last run of the evidence that widened a range by more than the tolerance."""
        rows = self.space.holds(self.evidence.x).nonzero()[:, 0].tolist()
        last, slack = rows[0], tolerance * self.widths
        low = high = self.evidence.y[last]
        for row in rows:
            y = self.evidence.y[row]
            if ((y < low - slack) | (y > high + slack)).any():
                last = row
            low, high = low.minimum(y), high.maximum(y)
        return last

    def step(self) -> Step:
        channels = len(self.emulator.schema.channels)
        ends = [
            end.tolist()
            for it in (self.bounds, self.attained)
            for end in (it.lower.view(-1, channels).amin(0), it.upper.view(-1, channels).amax(0))
        ]
        return Step(len(self.evidence.x), *ends)

    def worst_runs(self) -> Float[Tensor, "2 channels"]:
        """Which runs of the evidence gave the least and the greatest value of each channel."""
        inside = self.space.holds(self.evidence.x).nonzero()[:, 0]
        y = self.evidence.y[inside].unflatten(1, (-1, len(self.emulator.schema.channels)))
        return inside[torch.stack([y.amin(1).argmin(0), y.amax(1).argmax(0)])]

    def _by_output(self, values: Tensor) -> Float[Tensor, "points outputs components"]:
        schema = self.emulator.schema
        return values.view(-1, len(schema.outputs), len(schema.channels) // len(schema.outputs))
