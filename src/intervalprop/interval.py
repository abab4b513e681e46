"""The Interval value type and its arithmetic."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.compiler import is_exporting

from intervalprop.errors import InputError

_SCRATCH_ELEMENTS, _EXPORTED_COLUMNS = 1 << 20, 32


# Not frozen, because Lightning rebuilds the dataclasses in a batch field by field.
@dataclass(eq=False)
class Interval:
    """Element-wise `[lower, upper]`. Construction does not check the order: `check` does."""

    lower: Tensor
    upper: Tensor

    @classmethod
    def point(cls, value: Tensor) -> Interval:
        return cls(value, value)

    @classmethod
    def around(cls, centre: Tensor, radius: Tensor) -> Interval:
        return cls(centre - radius, centre + radius)

    @classmethod
    def cat(cls, parts: Iterable[Interval], dim: int = 0) -> Interval:
        lowers, uppers = zip(*((part.lower, part.upper) for part in parts), strict=True)
        return cls(torch.cat(lowers, dim), torch.cat(uppers, dim))

    @property
    def centre(self) -> Tensor:
        return (self.lower + self.upper) / 2

    @property
    def width(self) -> Tensor:
        return self.upper - self.lower

    @property
    def radius(self) -> Tensor:
        return self.width / 2

    def check(self) -> Interval:
        """Return self if every entry is finite and ordered; NaN fails."""
        if self.lower.shape != self.upper.shape:
            raise InputError(
                f"lower has shape {list(self.lower.shape)} but upper has "
                f"{list(self.upper.shape)}; give both the same shape."
            )
        good = self.lower.isfinite() & self.upper.isfinite() & (self.lower <= self.upper)
        if not good.all():
            at = tuple((~good).nonzero()[0].tolist())
            raise InputError(
                f"[{self.lower[at].item()}, {self.upper[at].item()}] at index {list(at)} is not an "
                "interval: both ends must be finite, with lower <= upper."
            )
        return self

    def contains(self, other: Interval | Tensor, tolerance: float | Tensor = 0.0) -> Tensor:
        """Element-wise enclosure; false wherever either side is NaN."""
        other = _interval(other)
        return (self.lower - tolerance <= other.lower) & (other.upper <= self.upper + tolerance)

    def map(self, function: Callable[[Tensor], Tensor]) -> Interval:
        """Apply a reshaping or a non-decreasing function to both ends."""
        return Interval(function(self.lower), function(self.upper))

    def to(self, *args: Any, **kwargs: Any) -> Interval:
        return self.map(lambda end: end.to(*args, **kwargs))

    def split(self, size: int) -> list[Interval]:
        """An exported graph takes any number of rows, so it has them in one part."""
        if is_exporting():
            return [self]
        ends = zip(self.lower.split(size), self.upper.split(size), strict=True)
        return [Interval(lower, upper) for lower, upper in ends]

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, index: Any) -> Interval:
        return Interval(self.lower[index], self.upper[index])

    def __neg__(self) -> Interval:
        return Interval(-self.upper, -self.lower)

    def __add__(self, other: Interval | Tensor) -> Interval:
        other = _interval(other)
        return Interval(self.lower + other.lower, self.upper + other.upper)

    def __sub__(self, other: Interval | Tensor) -> Interval:
        return self + -other

    def __mul__(self, other: Interval | Tensor) -> Interval:
        """The exact element-wise product, in the smooth form of positive and negative parts."""
        a, b = _Parts(self), _Parts(_interval(other))
        lower = a.lp * b.lp + a.un * b.un - torch.maximum(a.up * b.ln, a.ln * b.up)
        upper = torch.maximum(a.up * b.up, a.ln * b.ln) - a.lp * b.un - a.un * b.lp
        return Interval(lower, upper)

    def __matmul__(self, other: Interval | Tensor) -> Interval:
        """The exact product of `[rows, k]` and `[k, columns]`, with no three-axis temporary."""
        if isinstance(other, Tensor):
            return Interval.around(self.centre @ other, self.radius @ other.abs())
        # As in the element-wise product, with max(x, y) = x + y - min(x, y). The sums are matrix
        # products, and the minimum vanishes unless both factors have zero inside them.
        a, b = _Parts(self), _Parts(other)
        lower = a.lp @ b.lp + a.un @ b.un - a.up @ b.ln - a.ln @ b.up
        upper = a.up @ b.up + a.ln @ b.ln - a.lp @ b.un - a.un @ b.lp
        if is_exporting():  # A graph cannot pick entries by their values.
            ends = zip(
                b.up.split(_EXPORTED_COLUMNS, 1), b.ln.split(_EXPORTED_COLUMNS, 1), strict=True
            )
            a_up, a_ln = a.up[..., None], a.ln[..., None]
            minima = Interval.cat(
                (
                    Interval((a_up * ln).minimum(a_ln * up), -(a_up * up).minimum(a_ln * ln)).map(
                        lambda it: it.sum(1)
                    )
                    for up, ln in ends
                ),
                dim=1,
            )
            return Interval(lower, upper) + minima
        straddling = ((other.lower < 0) & (other.upper > 0)).nonzero()
        for entries in straddling.split(max(1, _SCRATCH_ELEMENTS // max(1, len(self)))):
            k, column = entries.unbind(1)
            a_up, a_ln, b_up, b_ln = a.up[:, k], a.ln[:, k], b.up[k, column], b.ln[k, column]
            lower = lower.index_add(1, column, torch.minimum(a_up * b_ln, a_ln * b_up))
            upper = upper.index_add(1, column, -torch.minimum(a_up * b_up, a_ln * b_ln))
        return Interval(lower, upper)


class _Parts:
    """The positive (p) and negative (n) parts of the lower (l) and upper (u) end; all >= 0."""

    def __init__(self, interval: Interval) -> None:
        self.lp, self.up = interval.lower.relu(), interval.upper.relu()
        self.ln, self.un = self.lp - interval.lower, self.up - interval.upper


def _interval(value: Interval | Tensor) -> Interval:
    return value if isinstance(value, Interval) else Interval.point(value)
