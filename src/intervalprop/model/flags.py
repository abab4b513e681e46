"""Reasons to distrust the bounds of a box."""

import warnings
from collections import Counter
from collections.abc import Mapping

import torch
from jaxtyping import Bool
from torch import Tensor

from intervalprop.errors import BoundsWarning, counted
from intervalprop.interval import Interval

REASONS = {
    "outside_range": "leave the training range",
    "too_wide": "are much wider than any trained on",
    "too_narrow": "are much narrower than any trained on",
    "unfamiliar": "vary in a way that no training sample did",
    "crossed": "gave crossed or non-finite bounds, which were put in order",
    "poor_fit": "have bounds that cross-validation does not support",
    "near_failure": "lie near a run that failed",
}
NETWORK_FLAGS = tuple(REASONS)[:5]


def crossed(bounds: Interval) -> Bool[Tensor, " boxes"]:
    width = bounds.width
    return ~((width.amin(1) >= 0) & (width.amax(1) < torch.inf))


def in_order(bounds: Interval) -> Interval:
    """Swap crossed ends, and put the whole real line where an end is not finite."""
    known = bounds.width.isfinite()
    return Interval(
        bounds.lower.minimum(bounds.upper).where(known, -torch.inf),
        bounds.lower.maximum(bounds.upper).where(known, torch.inf),
    )


def _reason(name: str, boxes: int) -> str:
    verb, rest = REASONS[name].split(" ", 1)
    singular = {"are": "is", "have": "has", "vary": "varies", "gave": "gave"}.get(verb, f"{verb}s")
    return f"{singular if boxes == 1 else verb} {rest}"


class Tally:
    """Counts flags over chunks of boxes, for one warning at the end."""

    def __init__(self) -> None:
        self.boxes, self.counts = 0, Counter[str]()

    def add(self, flags: Mapping[str, Tensor]) -> None:
        self.boxes += len(flags["crossed"])
        self.counts.update({name: int(flag.sum()) for name, flag in flags.items()})

    def warn(self) -> None:
        found = [f"{n} {_reason(name, n)} (flag `{name}`)" for name, n in self.counts.items() if n]
        if found:
            boxes = counted(self.boxes, "box")
            message = f"Of {boxes}, {'; '.join(found)}. Their bounds may be too narrow."
            warnings.warn(message, BoundsWarning, stacklevel=3)
