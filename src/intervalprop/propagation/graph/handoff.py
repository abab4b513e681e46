"""Graphs that have an operator without a rule of ours, bounded by auto_LiRPA."""

import copy
import logging
import warnings

import torch
from torch import Tensor, nn

from intervalprop.backbones.network import Network
from intervalprop.interval import Interval
from intervalprop.propagation.crown.enclosure import intersection, magnitude, widened
from intervalprop.propagation.lirpa import library_settings
from intervalprop.propagation.lirpa_compat import import_lirpa

# The library's nodes that are trusted: under CROWN too, or under IBP alone.
_LINEAR = {
    *("Input", "Params", "Buffers", "Constant", "Linear", "MatMul", "Conv", "Add", "Sub", "Relu"),
    *("Reshape", "Flatten", "Transpose", "Squeeze", "Unsqueeze", "Slice", "Gather", "Concat"),
    *("Shape", "Cast", "BatchNormalization", "AveragePool", "ReduceSum", "ReduceMean", "Abs"),
}
_BY_INTERVALS = {"MaxPool", "Mul", "Sqr", "Exp", "Tanh", "Sigmoid", "LeakyRelu"}
# The library makes no allowance for rounding, so this share of a value's size is added.
_ROUNDING = 1e-4


class _Called(nn.Module):
    def __init__(self, network: Network) -> None:
        super().__init__()
        self.network, self.layers = network, network.layers

    def forward(self, x: Tensor) -> Tensor:
        return self.network(x)


def library_bounds(network: Network, box: Interval) -> Interval | None:
    """None if the library is missing, or cannot take the network."""
    level = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        with library_settings(box.lower.dtype, False), warnings.catch_warnings(action="ignore"):
            found = _bounds(_Called(copy.deepcopy(network)).eval(), box.map(Tensor.clone))
    except Exception:  # The library reports what it cannot do with errors of every kind.
        return None
    finally:
        logging.disable(level)
    if found is None or not found.width.isfinite().all():
        return None
    return widened(found, _ROUNDING * magnitude(found).amax(0))


def _bounds(network: nn.Module, box: Interval) -> Interval | None:
    lirpa = import_lirpa()
    module = lirpa.BoundedModule(network, box.centre, {"conv_mode": "matrix"}, box.lower.device)
    kinds = {type(node).__name__.removeprefix("Bound") for node in module.children()}
    if kinds - _LINEAR - _BY_INTERVALS:
        return None
    region = lirpa.PerturbationLpNorm(norm=torch.inf, x_L=box.lower, x_U=box.upper)
    x = (lirpa.BoundedTensor(box.centre, region),)
    found = Interval(*module.compute_bounds(x=x, method="IBP"))
    if kinds <= _LINEAR:
        found = intersection(found, Interval(*module.compute_bounds(x=x, method="CROWN")))
    return found
