"""Networks as models. Checkpoints name each kind by its path in this package."""

from intervalprop.model.network.boxes import BoxNetwork, MarginedNetwork, PairedNetwork
from intervalprop.model.network.points import PointNetwork
from intervalprop.model.network.shared import NetworkSurrogate, View

__all__ = [
    "BoxNetwork",
    "MarginedNetwork",
    "NetworkSurrogate",
    "PairedNetwork",
    "PointNetwork",
    "View",
]
