"""What a model knows of its own limits."""

import numpy as np
import torch

from intervalprop.emulation.emulator import Emulator
from intervalprop.interval import Interval
from intervalprop.model.surrogate import Surrogate


def emulator_of(surrogate: Surrogate) -> Emulator | None:
    """The cross-validated model that it is, or that taught it."""
    return next((it for it in surrogate.modules() if isinstance(it, Emulator)), None)


def supported_range(surrogate: Surrogate) -> tuple[np.ndarray, np.ndarray]:
    """How far each input can go before the model flags it, which may be a little past the runs."""
    low, high = surrogate.domain.low, surrogate.domain.high
    outwards = torch.cat([torch.diag(low - high), torch.diag(high - low)])
    edges, reach = (low + high + outwards) / 2, low.new_zeros(len(outwards), 1)
    for step in 0.5 ** np.arange(1, 18):
        flags = surrogate.flags(Interval.point(edges + (reach + step) * outwards))
        reach = reach + step * ~flags["outside_range"][:, None]
    below, above = (reach[:, 0].view(2, -1) * (high - low)).cpu().numpy()
    return low.cpu().numpy() - below, high.cpu().numpy() + above
