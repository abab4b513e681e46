"""The base of the methods that train on boxes and answer in one pass."""

from typing import Any

from torch import Tensor

from intervalprop.backbones import Backbone, Network
from intervalprop.errors import InputError
from intervalprop.interval import Interval
from intervalprop.losses import BoundLoss, Loss
from intervalprop.methods.method import Method
from intervalprop.propagation import Engine


class Direct(Method):
    """Fits the engine's bounds to true bounds.

    Args:
        backbone: The architecture. Its sizes come from the data.
        engine: Turns the network and a box into bounds.
        loss: By default the squared error of both bounds.
        ramp: Over this share of the training, boxes grow from their centres to their full size.
            Interval arithmetic widens a box at every layer, so that a fresh network's bounds on
            a wide box are too far off to learn from.
    """

    def __init__(
        self,
        backbone: Backbone,
        engine: Engine,
        loss: Loss = BoundLoss(),
        ramp: float = 0.0,
        **kwargs: Any,
    ) -> None:
        super().__init__(backbone, engine, **kwargs)
        if not 0 <= ramp < 1:
            raise InputError(
                f"model.ramp is a share of the training, from 0 to below 1, not {ramp}."
            )
        self.loss, self.ramp = loss, ramp

    def objective(self, network: Network, x: Interval, y: Interval) -> tuple[Tensor, Interval]:
        predicted = self.surrogate.engine(network, x)
        return self.loss(predicted, y), predicted

    def training_loss(self, network: Network, x: Interval, y: Interval) -> Tensor:
        if self.global_step < (steps := self.ramp * self.planned_steps):
            share = self.global_step / steps
            x, y = (Interval.around(box.centre, share * box.radius) for box in (x, y))
        return super().training_loss(network, x, y)
