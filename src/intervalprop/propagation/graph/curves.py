"""The activations that a certificate takes: the chains' own, and GELU and softplus."""

import torch
from torch import Tensor, nn

from intervalprop.backbones import network
from intervalprop.interval import Interval
from intervalprop.propagation.crown import relaxations
from intervalprop.propagation.crown.relaxations import Line, Relaxation

# By curve: its greatest second derivative in size, and from where it is a ReLU to within `_TAIL`.
_SAMPLED: dict[type, tuple[float, float]] = {nn.GELU: (0.8, 6.5), nn.Softplus: (0.25, 20.0)}
_TAIL, _POINTS = 1e-8, 17


def relax(curve: nn.Module, z: Interval) -> Relaxation:
    if type(curve) not in _SAMPLED:
        return relaxations.relax(curve, z)
    chord = ((curve(z.upper) - curve(z.lower)) / z.width.clamp(min=1e-300)).clamp(-1, 2)
    offsets = _less_a_line(curve, z, chord)
    return Relaxation(Line(chord, offsets.lower), Line(chord, offsets.upper))


def image(curve: nn.Module, z: Interval) -> Interval:
    if type(curve) not in _SAMPLED:
        return network.image(curve, z)
    return _less_a_line(curve, z, torch.zeros_like(z.lower))


def rounded_like(curve: nn.Module, values: Interval, z: Interval) -> Interval:
    """What its rounding goes with. GELU cancels in `1 + erf`, so there it is the argument."""
    return z if type(curve) is nn.GELU else values


def is_kinked(curve: nn.Module) -> bool:
    return type(curve) in (nn.ReLU, nn.LeakyReLU)


def _less_a_line(curve: nn.Module, z: Interval, slope: Tensor) -> Interval:
    """The range of `curve(z) - slope * z`, from samples and the most that it can sag between."""
    curvature, reach = _SAMPLED[type(curve)]
    bent = z.map(lambda end: end.clamp(-reach, reach).clamp(z.lower, z.upper)[..., None])
    inside = bent.lower + bent.width * torch.linspace(0, 1, _POINTS).to(slope)
    points = torch.cat([inside, z.lower[..., None], z.upper[..., None]], dim=-1)
    low, high = (curve(points) - slope[..., None] * points).aminmax(dim=-1)
    sag = curvature * (bent.width[..., 0] / (_POINTS - 1)) ** 2 / 8 + _TAIL
    return Interval(low - sag, high + sag)
