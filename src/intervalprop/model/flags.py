"""Reasons to distrust the bounds of a box, and the region that a model was trained on."""

import warnings
import zlib
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping

import torch
from jaxtyping import Bool
from torch import Tensor

from intervalprop.backbones.scaling import Float64Buffers
from intervalprop.errors import BoundsWarning, counted
from intervalprop.interval import Interval
from intervalprop.spec import Stored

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
# Raised by the report of a study, and so no column of any model.
STALE = "stale"
# And this by a question with `given`.
INCONSISTENT = "inconsistent"
_ALL_REASONS = REASONS | {
    STALE: "have a model that is older than some finished runs",
    INCONSISTENT: "hold no input that meets what is given",
}
_MUCH_WIDER, _MUCH_NARROWER = 1.5, 0.5
_REMEMBERED = 512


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
    verb, rest = _ALL_REASONS[name].split(" ", 1)
    singular = {"are": "is", "have": "has", "vary": "varies", "gave": "gave"}.get(verb, f"{verb}s")
    return f"{singular if boxes == 1 else verb} {rest}"


class Tally:
    """Counts flags over chunks of boxes, for one warning at the end."""

    def __init__(self) -> None:
        self.boxes, self.counts = 0, Counter[str]()
        self.causes: dict[str, str] = {}

    def add(self, flags: Mapping[str, Tensor], cause: Callable[[str, int], str]) -> None:
        """`cause` explains a flag of the box at some index. It is asked once for each flag."""
        for name, flag in flags.items():
            if name not in self.causes and flag.any():
                index = int(flag.int().argmax())
                which = f" (box {self.boxes + index + 1})" * (self.boxes + len(flag) > 1)
                self.causes[name] = f"  {name}{which}: {cause(name, index)}"
        self.boxes += len(flags["crossed"])
        self.counts.update({name: int(flag.sum()) for name, flag in flags.items()})

    def warn(self) -> None:
        found = [f"{n} {_reason(name, n)} (flag `{name}`)" for name, n in self.counts.items() if n]
        if found:
            boxes = counted(self.boxes, "box")
            doubt = " Their bounds may be too narrow." * (set(self.causes) != {INCONSISTENT})
            message = f"Of {boxes}, {'; '.join(found)}.{doubt}"
            message = "\n".join([message, *self.causes.values()])
            warnings.warn(message, BoundsWarning, stacklevel=3)


class KnownRegion(Stored, ABC):
    """The part of the inputs' range that a set of runs speaks for."""

    @abstractmethod
    def unfamiliar(self, box: Interval) -> Bool[Tensor, " boxes"]:
        """Which boxes reach beyond it."""


class Domain(Float64Buffers):
    """The range of the training values and widths, for each input, in physical units."""

    low: Tensor
    high: Tensor
    narrowest: Tensor
    widest: Tensor
    checksums: Tensor

    def __init__(self, inputs: int) -> None:
        super().__init__()
        for name in ("low", "high", "narrowest", "widest"):
            self.register_buffer(name, torch.zeros(inputs, dtype=torch.float64))
        self.register_buffer("checksums", torch.full((_REMEMBERED,), -1))

    def fit(self, boxes: Interval, originals: Interval) -> None:
        """`originals` are the user's own samples, which the training `boxes` are or came from."""
        self.low.copy_(boxes.lower.amin(0).maximum(originals.lower.amin(0)))
        self.high.copy_(boxes.upper.amax(0).minimum(originals.upper.amax(0)))
        self.narrowest.copy_(boxes.width.amin(0))
        self.widest.copy_(boxes.width.amax(0))
        remembered = _checksums(originals[:_REMEMBERED])
        self.checksums[: len(remembered)] = remembered

    def count_seen(self, boxes: Interval) -> int:
        """How many of the boxes are, to the bit, among the first training samples."""
        return int(torch.isin(_checksums(boxes), self.checksums.cpu()).sum())

    def outside(self, box: Interval) -> Tensor:
        return ((box.lower < self.low - self._slack) | (box.upper > self.high + self._slack)).any(1)

    def too_wide(self, box: Interval) -> Tensor:
        return (box.width > _MUCH_WIDER * self.widest + self._slack).any(1)

    def too_narrow(self, box: Interval) -> Tensor:
        """Training widths that come near zero cover zero too."""
        return (box.width < _MUCH_NARROWER * self.narrowest - 0.02 * self.widest).any(1)

    @property
    def _slack(self) -> Tensor:
        """Room for rounding, such as that of a float32 copy of the training data."""
        return 1e-6 * (self.high - self.low) + 1e-14 * self.high.abs()


def _checksums(boxes: Interval) -> Tensor:
    rows = torch.cat([boxes.lower, boxes.upper], dim=1).cpu().numpy()
    return torch.tensor([zlib.crc32(row.tobytes()) for row in rows])
