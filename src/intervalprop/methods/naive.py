"""The naive method: an ordinary network from the ends of a box to the ends of a box."""

from typing import Any

from intervalprop.backbones import Backbone
from intervalprop.backbones.projection import CUTOFF
from intervalprop.methods.direct import Direct
from intervalprop.methods.method import require_interval_weights
from intervalprop.propagation import CentreRadius, Form


class Naive(Direct):
    """Interval regression.

    Args:
        backbone: An MLP or a DeepONet.
        form: `CentreRadius`, the default, or the paper's `LowerUpper`.
        cutoff: Directions of input fields that spread less than this share of the largest are
            ignored, unless they explain the outputs. Null keeps them all.
    """

    def __init__(
        self,
        backbone: Backbone,
        form: Form = CentreRadius(),
        cutoff: float | None = CUTOFF,
        **kwargs: Any,
    ) -> None:
        require_interval_weights(backbone, False)
        super().__init__(backbone, engine=form, **kwargs)
        self.cutoff = cutoff
