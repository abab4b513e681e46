"""How far bounds are widened: by a caution, or by a split conformal margin with a stated rate."""

import math
from dataclasses import dataclass
from fractions import Fraction
from numbers import Real
from typing import Literal

import torch
from torch import Tensor

from intervalprop.errors import InputError
from intervalprop.interval import Interval

Scope = Literal["point", "field"]
# The allowance for a model's error, in standard deviations, unless the user sets another.
CAUTION = 3.0


def require_caution(caution: object) -> None:
    if not (isinstance(caution, Real) and 0 <= float(caution) < math.inf):
        raise InputError(
            "--caution (`caution` in Python) is a number of standard deviations from 0 up, such "
            f"as {CAUTION:g}, not {caution!r}."
        )


@dataclass(frozen=True, eq=False)
class Calibration:
    """A margin for each output, in physical units.

    Attributes:
        margin: `[outputs]`; never negative, so that calibration cannot narrow a bound.
        coverage: The least probability of enclosure, for data like the held-out data.
        scope: Whether that holds for each output on its own, or for all outputs at once.
        samples: The number of held-out samples.
        on_points: Whether they were single runs, so that the margin is for the surrogate's error.
    """

    margin: Tensor
    coverage: float
    scope: Scope
    samples: int
    on_points: bool

    def widen(self, bounds: Interval) -> Interval:
        """Crossed ends are swapped first, as they were when the margin was found."""
        lower, upper, margin = bounds.lower, bounds.upper, self.margin.to(bounds.lower.device)
        return Interval(lower.minimum(upper) - margin, lower.maximum(upper) + margin)


def conformal_rank(samples: int, coverage: float) -> int:
    """Which of the sorted scores, counted from 1, a new score stays under at this rate."""
    if not 0 < coverage < 1:
        raise InputError(f"The coverage must lie between 0 and 1, such as 0.95, not {coverage}.")
    share = Fraction(str(coverage))
    rank = math.ceil((samples + 1) * share)
    if rank > samples:
        raise InputError(
            f"A coverage of {coverage} needs at least {math.ceil(share / (1 - share))} held-out "
            f"samples, but there are {samples}. Add samples or ask for less coverage."
        )
    return rank


def conformal_margin(
    predicted: Interval, true: Interval, coverage: float, scope: Scope, scale: Tensor
) -> Tensor:
    """The margin for each output.

    `scale`, `[outputs]`, makes outputs of different units comparable when one margin must serve a
    whole field. It must not depend on the held-out data.
    """
    if scope not in ("point", "field"):
        raise InputError(f"The scope must be 'point' or 'field', not {scope!r}.")
    shortfall = torch.maximum(predicted.lower - true.lower, true.upper - predicted.upper)
    scores = shortfall / scale
    if scope == "field":
        scores = scores.amax(dim=1, keepdim=True)
    rank = conformal_rank(len(scores), coverage)
    return scores.kthvalue(rank, dim=0).values.clamp(min=0) * scale
