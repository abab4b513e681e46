"""The activations that a certificate takes: the chains' own, and GELU and softplus."""

import torch
from torch import Tensor, nn

from intervalprop.backbones import network
from intervalprop.interval import Interval
from intervalprop.propagation.crown import relaxations
from intervalprop.propagation.crown.relaxations import Line, Relaxation

# By curve: its greatest second derivative in size, and from where it is a ReLU to within `_TAIL`.
_SAMPLED: dict[type, tuple[float, float]] = {nn.GELU: (0.8, 6.5), nn.Softplus: (0.25, 20.0)}
# Likewise for those that have lines of their own, and are flat or straight from there on.
_BENDS = _SAMPLED | {nn.Tanh: (0.77, 10.0), nn.SiLU: (0.5, 25.0)}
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


def hull(curve: nn.Module, z: Interval) -> tuple[Tensor, Tensor]:
    """The slopes and offsets of lines along its convex hull: `[below_above, edges, neurons]`."""
    points, sag = _outline(curve, z)
    values = curve(points)
    rise, run = (it[:, None] - it[:, :, None] for it in (values, points))
    chords = (rise / run).where(run > 0, torch.nan)
    # The hull's slope after point i is the best over j <= i of the worst chord from j to beyond i.
    sides = torch.stack([chords, -chords]).nan_to_num(torch.inf)
    worst = sides.flip(3).cummin(3).values.flip(3)[..., 1:]
    earlier = torch.ones(worst.shape[2:], dtype=torch.bool, device=worst.device).triu()
    best = worst.where(earlier & (worst < 2), -2).amax(2).clamp(-2, 2)
    slopes = torch.stack([best[0], -best[1]])
    low, high = (values[:, None] - slopes[..., None] * points[:, None]).aminmax(dim=-1)
    return slopes.mT, torch.stack([low[0].T - sag, high[1].T + sag])


def rounded_like(curve: nn.Module, values: Interval, z: Interval) -> Interval:
    """What its rounding goes with. GELU cancels in `1 + erf`, so there it is the argument."""
    return z if type(curve) is nn.GELU else values


def is_kinked(curve: nn.Module) -> bool:
    return type(curve) in (nn.ReLU, nn.LeakyReLU)


def _less_a_line(curve: nn.Module, z: Interval, slope: Tensor) -> Interval:
    """The range of `curve(z) - slope * z`."""
    points, sag = _outline(curve, z)
    low, high = (curve(points) - slope[..., None] * points).aminmax(dim=-1)
    return Interval(low - sag, high + sag)


def _outline(curve: nn.Module, z: Interval) -> tuple[Tensor, Tensor]:
    """Points of each range in order, and the most that the curve can sag between them."""
    curvature, reach = _BENDS.get(type(curve), (0.0, 0.0))
    bent = z.map(lambda end: end.clamp(-reach, reach).clamp(z.lower, z.upper)[..., None])
    inside = bent.lower + bent.width * torch.linspace(0, 1, _POINTS if reach else 1).to(z.lower)
    sag = curvature * (bent.width[..., 0] / (_POINTS - 1)) ** 2 / 8 + _TAIL * bool(reach)
    return torch.cat([z.lower[..., None], inside, z.upper[..., None]], dim=-1), sag
