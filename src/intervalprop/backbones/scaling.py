"""Maps between physical units and the units that a network works in."""

from collections.abc import Callable
from typing import Self

import torch
from jaxtyping import Float
from torch import Tensor, nn

from intervalprop.interval import Interval

# A spread below this share of the magnitude is rounding noise in a constant.
_CONSTANT = 1e-13
_LEAST_RADIUS = 0.05
_DOMINANT = 3


class Float64Buffers(nn.Module):
    """A module that follows moves between devices but not changes of precision."""

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        return super()._apply(lambda buffer: buffer.to(fn(buffer).device), recurse)


class Scaling(Float64Buffers):
    """`(x - shift) / scale` for each of `size` channels, which vary fastest along the last axis.

    It works in float64, so that 2e11 +- 1e6 keeps its digits until it is of order one.
    """

    shift: Tensor
    scale: Tensor
    varies: Tensor
    magnification: Tensor

    def __init__(self, size: int) -> None:
        super().__init__()
        self.register_buffer("shift", torch.zeros(size, dtype=torch.float64))
        for name in ("scale", "varies", "magnification"):
            self.register_buffer(name, torch.ones(size, dtype=torch.float64))

    def fit(self, samples: Tensor) -> None:
        """Give `samples` zero mean and unit variance."""
        scale, shift = torch.std_mean(samples.reshape(-1, len(self.shift)), dim=0, correction=0)
        constant = scale <= _CONSTANT * shift.abs()
        self.shift.copy_(torch.where(constant, samples[0, : len(shift)], shift))
        self.varies.copy_(~constant)
        self.scale.copy_(torch.where(constant, torch.where(shift == 0, 1, shift.abs()), scale))

    def fit_radii(self, boxes: Interval) -> None:
        """Find the factors that make very narrow boxes wide enough for a network to notice."""
        radius = boxes.map(self).radius.reshape(-1, len(self.shift)).square().mean(0).sqrt()
        self.magnification.copy_(torch.where(radius > 0, _LEAST_RADIUS / radius, 1).clamp(min=1))

    def magnify(self, scaled: Interval, power: int = 1) -> Interval:
        """Multiply the radii by those factors, or with a `power` of -1 undo that."""
        extra = (self._by_channel(scaled.radius) * (self.magnification**power - 1)).flatten(-2)
        return Interval(scaled.lower - extra, scaled.upper + extra)

    def fit_extent(self, samples: Tensor) -> None:
        """Make `samples` span [-1, 1]."""
        low, high = samples.aminmax(dim=0)
        self.shift.copy_((low + high) / 2)
        self.scale.copy_(torch.where(high > low, (high - low) / 2, 1))

    def forward(self, x: Tensor) -> Tensor:
        return ((self._by_channel(x) - self.shift) / self.scale).flatten(-2)

    def undo(self, x: Tensor) -> Tensor:
        """Physical units, in which a channel that was constant is exactly that constant."""
        return torch.addcmul(self.shift, self._by_channel(x), self.scale * self.varies).flatten(-2)

    def _by_channel(self, x: Tensor) -> Tensor:
        size = len(self.shift)
        return x.unflatten(-1, (x.shape[-1] // max(size, 1), size))


class NoProfile(Float64Buffers):
    """The profile of outputs that need none."""

    def removed(self, y: Interval, points: Tensor | slice = slice(None)) -> Interval:
        return y

    def added(self, y: Interval) -> Interval:
        return y

    def at(self, interpolate: Callable[[Tensor], Tensor]) -> "NoProfile":
        return self


class Profile(NoProfile):
    """The mean field, in the channels where it dwarfs what the inputs do.

    A network that had to learn 1,000 K of fixed gradient would miss the 1 K that varies.
    """

    values: Float[Tensor, "points channels"]

    def __init__(self, values: Tensor) -> None:
        super().__init__()
        self.register_buffer("values", values.clone())

    @classmethod
    def of(cls, y: Interval, channels: int) -> NoProfile:
        samples = torch.cat([y.lower, y.upper]).unflatten(1, (-1, channels))
        # About the first sample, so that the mean of a fixed value is exactly that value.
        variance, mean = torch.var_mean(samples - samples[0], dim=0, correction=0)
        mean += samples[0]
        dominant = mean.var(0, correction=0) > _DOMINANT**2 * variance.mean(0)
        return cls(mean * dominant) if dominant.any() else NoProfile()

    def removed(self, y: Interval, points: Tensor | slice = slice(None)) -> Interval:
        return y - self.values[points].flatten()

    def added(self, y: Interval) -> Interval:
        return y + self.values.flatten()

    def at(self, interpolate: Callable[[Tensor], Tensor]) -> NoProfile:
        return Profile(interpolate(self.values))
