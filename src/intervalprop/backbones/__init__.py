"""Networks, interval-weight layers and scaling."""

from intervalprop.backbones.backbone import Backbone, Sizes
from intervalprop.backbones.convolution import ConvNet
from intervalprop.backbones.deeponet import DeepONet
from intervalprop.backbones.interval_weights import IntervalDeepONet, IntervalMLP
from intervalprop.backbones.mlp import MLP
from intervalprop.backbones.network import Network

__all__ = [
    "MLP",
    "Backbone",
    "ConvNet",
    "DeepONet",
    "IntervalDeepONet",
    "IntervalMLP",
    "Network",
    "Sizes",
]
