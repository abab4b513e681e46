"""A network of intervals that answers as the front door's other models do."""

from typing import Any

import torch
from jaxtyping import Bool
from torch import Tensor

from intervalprop.interval import Interval
from intervalprop.model.flags import NETWORK_FLAGS
from intervalprop.model.surrogate import Answer, Bounder, Request
from intervalprop.model.surrogates.box_network import PairedNetwork

# Fewer held-out rows cannot show that even 90% of true intervals are enclosed.
_FEWEST_ROWS = 9


class MarginedNetwork(PairedNetwork):
    """Gives its estimate beside its calibrated bounds, and `poor_fit` if few rows back them."""

    flag_names = (*NETWORK_FLAGS, "poor_fit")

    @property
    def is_poor(self) -> bool:
        return not self.calibration or self.calibration.samples < _FEWEST_ROWS

    def flags(self, box: Interval) -> dict[str, Bool[Tensor, " boxes"]]:
        poor = torch.full((len(box),), self.is_poor, device=self.device)
        return super().flags(box) | {"poor_fit": poor}

    def prepare(self, request: Request) -> Bounder:
        plain = super().prepare(request)
        margin = self.calibration.margin.to(self.device) if self.calibration else 0.0

        def bound(box: Interval) -> Answer:
            values, flags = plain(box)
            lower, upper = values["lower"] + margin, values["upper"] - margin
            return Answer(values | {"estimate_lower": lower, "estimate_upper": upper}, flags)

        return bound

    def header(self) -> dict[str, Any]:
        return {"margined": True} | super().header()
