"""The interval neural network."""

from typing import Any

from intervalprop.backbones import Backbone
from intervalprop.methods.direct import Direct
from intervalprop.methods.method import require_interval_weights
from intervalprop.propagation import IntervalArithmetic


class INN(Direct):
    """Interval arithmetic through interval weights.

    Args:
        backbone: An IntervalMLP or an IntervalDeepONet.
        ramp: Over this share of the training, boxes grow from their centres to their full size.
    """

    def __init__(self, backbone: Backbone, ramp: float = 0.2, **kwargs: Any) -> None:
        require_interval_weights(backbone, True)
        super().__init__(backbone, engine=IntervalArithmetic(), ramp=ramp, **kwargs)
