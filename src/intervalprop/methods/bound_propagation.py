"""IBP and CROWN: an ordinary network, trained through sound bounds on it."""

from typing import Any, ClassVar

from intervalprop import propagation
from intervalprop.backbones import Backbone
from intervalprop.losses import MidpointLoss
from intervalprop.methods.direct import Direct
from intervalprop.methods.method import require_engine, require_interval_weights
from intervalprop.propagation import AutoLiRPA, Engine


class _BoundPropagation(Direct):
    """Trains through a bound engine.

    Args:
        backbone: An MLP or a DeepONet.
        engine: By default our own; `AutoLiRPA` is the alternative.
        ramp: Over this share of the training, boxes grow from their centres to their full size.
    """

    default_engine: ClassVar[Engine]

    def __init__(
        self, backbone: Backbone, engine: Engine | None = None, ramp: float = 0.2, **kwargs: Any
    ) -> None:
        engine = (engine or self.default_engine).replacing(self.default_engine)
        require_interval_weights(backbone, False)
        require_engine(engine, (type(self.default_engine), AutoLiRPA))
        super().__init__(backbone, engine, ramp=ramp, **kwargs)

    @property
    def name(self) -> str:
        algorithm = self.surrogate.engine.algorithm.lower().replace("-", "_")
        return f"mid_{algorithm}" if isinstance(self.loss, MidpointLoss) else algorithm


class IBP(_BoundPropagation):
    """Interval bound propagation (Gowal et al., 2019). With the midpoint loss it is Mid-IBP."""

    default_engine = propagation.IBP()


class CROWN(_BoundPropagation):
    """Linear relaxation (Zhang et al., 2018). With the midpoint loss it is Mid-CROWN."""

    default_engine = propagation.CROWN()
