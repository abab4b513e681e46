"""The exact image of an interval under each supported activation."""

import torch
from torch import nn

from intervalprop.errors import InputError
from intervalprop.interval import Interval

# SiLU falls until this argument and rises after it.
SILU_ARGMIN = -1.2784645427610737


def image(activation: nn.Module, box: Interval) -> Interval:
    """The range of `activation` over `box`. A subclass may compute anything, so it is refused."""
    kind = type(activation)
    if kind is nn.ReLU:
        return box.map(torch.relu)
    if kind is nn.Tanh:
        return box.map(torch.tanh)
    if kind is nn.LeakyReLU and 0 <= (slope := vars(activation)["negative_slope"]) <= 1:
        return box.map(lambda end: nn.functional.leaky_relu(end, slope))
    if kind is nn.SiLU:
        ends = box.map(nn.functional.silu)
        lowest = box.lower.clamp(min=SILU_ARGMIN).minimum(box.upper)
        return Interval(nn.functional.silu(lowest), ends.lower.maximum(ends.upper))
    raise unsupported(activation)


def unsupported(layer: nn.Module) -> InputError:
    return InputError(
        f"No bound rule for the layer {layer!r}. Use Linear layers with ReLU, Tanh, SiLU or "
        "LeakyReLU (slope from 0 to 1)."
    )
