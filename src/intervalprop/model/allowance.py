"""A network's allowance for its own error, which follows the node and the box's width."""

import dataclasses
from dataclasses import dataclass

import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop.errors import counted
from intervalprop.interval import Interval
from intervalprop.model.mesh import Resampling
from intervalprop.spec import Stored


@dataclass(frozen=True, eq=False)
class Allowance(Stored):
    """Each end moves out by `floor`, and by a `share` of the network's own width there.

    Attributes:
        floor: In the outputs' units.
        share: Of the width.
        coverage: The share of the held-out values that it was made to enclose.
        samples: The number of held-out samples.
        on_points: Whether they were single runs, which show no true range.
        unseen: The part of `share` that is for shapes which no run's input fields took.
    """

    floor: Float[Tensor, "points channels"]
    share: Float[Tensor, " channels"]
    coverage: float
    samples: int
    on_points: bool
    unseen: float = 0.0

    def widen(self, bounds: Interval) -> Interval:
        """Crossed ends are swapped first, as they were when it was found."""
        lower, upper = bounds.lower.minimum(bounds.upper), bounds.lower.maximum(bounds.upper)
        floor, share = self.floor.to(lower.device), self.share.to(lower.device)
        width = (upper - lower).clamp(max=torch.finfo(lower.dtype).max)
        margin = floor.flatten() + share.repeat(len(floor)) * width
        return Interval(lower - margin, upper + margin)

    def at(self, resampling: Resampling) -> "Allowance":
        """At other points."""
        floor = resampling(self.floor, linear=True).clamp(min=self.floor.amin(0))
        return dataclasses.replace(self, floor=floor)

    def __str__(self) -> str:
        held = counted(self.samples, "held-out run" if self.on_points else "held-out interval")
        basis = (
            f"The bounds allow for the network's error, to enclose {100 * self.coverage:g}% of "
            f"values, going by {held}."
        )
        caveat = "\nThose show no true range, so an extreme unlike every run may lie outside them."
        shapes = (
            f"\nEach end has {self.unseen:.0%} of the estimated width more, for shapes of the "
            "input fields that no run took."
        )
        return basis + caveat * self.on_points + shapes * bool(self.unseen)
