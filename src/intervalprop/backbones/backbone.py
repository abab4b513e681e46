"""What all backbones share."""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar

from torch import Tensor, nn

from intervalprop.backbones.grid import Grid
from intervalprop.backbones.network import Network
from intervalprop.errors import InputError


@dataclass(frozen=True)
class Sizes:
    """What the data decides about a network.

    Attributes:
        inputs: The width of the input.
        points: The points of an output field; 1 for scalar outputs.
        channels: The outputs at each point.
        resolution: For each coordinate, about how many mesh points lie along it.
        paired: Whether the network gives two values for each output, as the naive method needs.
        grid: Where input fields and outputs share one.
    """

    inputs: int
    points: int = 1
    channels: int = 1
    resolution: tuple[float, ...] = ()
    paired: bool = False
    grid: Grid | None = None


class Backbone(nn.Module, ABC):
    """An architecture whose layers are made once the data's sizes are known."""

    takes_coordinates: ClassVar[bool] = False
    # Whether it reads input fields point by point, and not their principal components.
    takes_grid: ClassVar[bool] = False

    def __init__(self, activation: nn.Module | None) -> None:
        super().__init__()
        self.activation = activation or nn.SiLU()

    @abstractmethod
    def build(self, sizes: Sizes) -> None:
        """Create the layers afresh."""

    @abstractmethod
    def at(self, coordinates: Tensor) -> Network:
        """The network whose outputs are those at `coordinates`, `[points, dim]` in [-1, 1]."""

    def _stack(self, widths: list[int]) -> nn.Sequential:
        """Dense layers with an activation between each two."""
        if min(widths) < 1:
            raise InputError(f"Every layer needs at least one unit, but the widths are {widths}.")
        layers: list[nn.Module] = []
        for before, after in pairwise(widths):
            layers += [nn.Linear(before, after), copy.deepcopy(self.activation)]
        return nn.Sequential(*layers[:-1])
