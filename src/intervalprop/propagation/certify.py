"""Sound outer bounds on a network that was not trained through bounds."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from intervalprop.backbones.network import Network
from intervalprop.errors import require_count
from intervalprop.interval import Interval
from intervalprop.propagation.chain import Chain, working_dtype
from intervalprop.propagation.crown.enclosure import Enclosure, intersection
from intervalprop.propagation.engine import Engine

MAX_SPLIT_INPUTS = 10
OUTPUTS_PER_GROUP = 2048
# A piece is left whole once it overshoots the values seen by less than this share of their range.
_TOLERANCE = 0.005


@dataclass(frozen=True)
class Certify(Engine):
    """CROWN intersected with IBP, on pieces of the box where few inputs are uncertain.

    The bounds are computed in float64, without gradients, and hold for the network evaluated in
    float32 or better. A box with more than `MAX_SPLIT_INPUTS` inputs of non-zero width is not
    split. A smaller budget only makes the bounds wider.

    Args:
        splits: The most times that one box is halved, per group of 2,048 outputs.
    """

    splits: int = 2000

    def __post_init__(self) -> None:
        require_count("splits", self.splits, least=0)

    @torch.no_grad()
    def __call__(self, network: Network, box: Interval) -> Interval:
        dtype = working_dtype(network, box)
        box = box.to(torch.float64)
        whole = Enclosure.of(Chain.of(network, torch.float64))
        groups = (self._bound(part, box) for part in whole.split(OUTPUTS_PER_GROUP))
        return _round_outwards(Interval.cat(groups, dim=1), dtype)

    def _bound(self, enclosure: Enclosure, box: Interval) -> Interval:
        bounds = enclosure(box)
        if not enclosure.hidden:
            return bounds
        uncertain = (box.width > 0).sum(1)
        few = (uncertain > 0) & (uncertain <= MAX_SPLIT_INPUTS) & bounds.width.isfinite().all(1)
        for index in few.nonzero()[:, 0].tolist():
            at = slice(index, index + 1)
            refined = _refine(enclosure, box[at], bounds[at], self.splits)
            bounds.lower[at], bounds.upper[at] = refined.lower, refined.upper
        return bounds


def _refine(enclosure: Enclosure, box: Interval, bounds: Interval, splits: int) -> Interval:
    """Branch and bound: halve the pieces whose bounds most overshoot what the network attains."""
    pieces, seen = box, _hull(Interval.point(enclosure.evaluate(box.centre)[0]))
    influence = _influence(enclosure, box)
    while splits:
        excess = torch.maximum(bounds.upper - seen.upper, seen.lower - bounds.lower)
        excess = (excess / (seen.width + 1e-3 * _hull(bounds).width + 1e-300)).amax(1)
        count = min(splits, max(8, len(pieces) // 4), int((excess > _TOLERANCE).sum()))
        if not count:
            break
        splits -= count
        worst, rest = excess.argsort(descending=True).tensor_split([count])
        halves = _halve(pieces[worst], (pieces[worst].width * influence).argmax(1))
        inherited = Interval.cat([bounds[worst]] * 2)
        pieces = Interval.cat([pieces[rest], halves])
        bounds = Interval.cat([bounds[rest], intersection(enclosure(halves), inherited)])
        values = Interval.point(enclosure.evaluate(_probes(halves, box))[0])
        seen = _hull(Interval.cat([seen, values]))
    return _hull(bounds)


def _influence(enclosure: Enclosure, box: Interval) -> Tensor:
    """How fast each input moves the activations' arguments, and so loosens their relaxations."""
    uncertain = box.width[0].nonzero()[:, 0]
    points = box.lower.repeat(32, 1)
    shares = torch.quasirandom.SobolEngine(len(uncertain)).draw(len(points)).to(points)
    points[:, uncertain] += shares * box.width[0, uncertain]
    step = 1e-3 * box.width[0, uncertain, None]
    moved = points + (step * one_hot(uncertain, points.shape[1]))[:, None]
    before, after = (torch.cat(enclosure.evaluate(x)[1], dim=-1) for x in (points, moved))
    rates = (after - before).flatten(1).norm(dim=1) / step[:, 0]
    return torch.zeros_like(points[0]).index_copy(0, uncertain, rates)


def _halve(pieces: Interval, inputs: Tensor) -> Interval:
    cut = one_hot(inputs, pieces.lower.shape[1]).bool()
    first = Interval(pieces.lower, pieces.centre.where(cut, pieces.upper))
    second = Interval(pieces.centre.where(cut, pieces.lower), pieces.upper)
    return Interval.cat([first, second])


def _probes(pieces: Interval, box: Interval) -> Tensor:
    """Each piece's centre, and that point moved to the faces of the box that the piece touches."""
    side = (pieces.upper == box.upper).double() - (pieces.lower == box.lower).double()
    return torch.cat([pieces.centre, pieces.centre + side * pieces.radius])


def _hull(rows: Interval) -> Interval:
    return Interval(rows.lower.amin(0, keepdim=True), rows.upper.amax(0, keepdim=True))


def _round_outwards(exact: Interval, dtype: torch.dtype) -> Interval:
    near = exact.to(dtype)
    infinity = torch.full_like(near.lower, torch.inf)
    return Interval(
        near.lower.where(near.lower <= exact.lower, near.lower.nextafter(-infinity)),
        near.upper.where(near.upper >= exact.upper, near.upper.nextafter(infinity)),
    )
