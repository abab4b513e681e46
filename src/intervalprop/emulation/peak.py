"""The peak of a field, through the field: each node is smooth, and their greatest is not."""

import dataclasses
from dataclasses import dataclass
from typing import Self

import torch
from jaxtyping import Int
from torch import Tensor

from intervalprop.emulation.encoding import Inputs
from intervalprop.emulation.regressor import Moments, Targets
from intervalprop.emulation.response import (
    ALL,
    Band,
    Coefficients,
    Nodes,
    Points,
    Response,
    greatest,
)


@dataclass(frozen=True, eq=False)
class Peak(Response):
    """The greatest value of `field`, or the least if `sign` is -1, give or take `floor`."""

    field: Response
    sign: int
    floor: Tensor
    size: float

    @property
    def nodes(self) -> int:
        return 1

    @property
    def leaders(self) -> Int[Tensor, " leaders"]:
        return torch.zeros_like(self.floor, dtype=torch.long)

    @property
    def coefficients(self) -> int:
        return self.field.coefficients

    def mean(self, x: Inputs) -> Targets:
        return self.field.mean(x)

    def moments(self, x: Inputs) -> Moments:
        return self.field.moments(x)

    def band(self, mean: Coefficients, variance: Coefficients | None, nodes: Nodes = ALL) -> Band:
        def top(values: Tensor) -> Tensor:
            scaled = self.sign * self.field.physical(values) / self.size
            return (self.sign * greatest(scaled)[..., None])[..., nodes]

        band = self.field.band(mean, variance).map(top)
        if variance is None:
            return band
        return Band(band.estimate, band.below - self.floor, band.above + self.floor)

    def band_of_each(self, mean: Targets, variance: Targets | None, nodes: Tensor) -> Band:
        return self.band(mean, variance)

    def expecting(self, x: Inputs) -> Self:
        return dataclasses.replace(self, field=self.field.expecting(x))

    def without_unseen(self) -> Self:
        field = self.field.without_unseen()
        return self if field is self.field else dataclasses.replace(self, field=field)

    def at_points(self, mesh: Points, points: Points) -> "Peak":
        return self
