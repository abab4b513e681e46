"""Where the runs leave the space of inputs empty."""

import itertools
import math

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from intervalprop.model.emulator import Balls

Unit = Float[Tensor, "runs inputs"]

_PROBES, _MOST_BALLS, _MOST_PAIRS = 1024, 128, 200
# By chance, a given region that should hold this many runs is empty once in 400 times.
_HOLLOW = 6.0
# Among many runs, a gap with a radius under this share of the range does no harm.
_SMALLEST = 0.1


def empty_balls(u: Unit, axes: list[int]) -> tuple[Balls, Balls]:
    """Regions that evenly spread runs would hardly have left empty: large ones, and the rest.

    They are looked for in all `axes` together, in each alone, and in pairs of them.
    """
    probes = _probes(u, axes)
    pairs = list(itertools.combinations(axes, 2))[:_MOST_PAIRS] if len(axes) > 2 else []
    # The more places are tried, the emptier one must be to stand out.
    bar = 11.0 + math.log(1 + len(pairs))
    gaps = [_empty(u, probes, list(pair), bar, _PROBES // 4) for pair in pairs]
    gaps += [between_levels(u, axis) for axis in axes]
    hollows = []
    if len(axes) > 1:
        gaps.append(_empty(u, probes, axes, bar, _PROBES))
        hollows.append(_empty(u, probes, axes, _HOLLOW, _PROBES))
    return joined(gaps, u), joined(hollows, u)


def surroundings(centres: Unit, others: Unit, axes: Bool[Tensor, " inputs"]) -> Balls:
    """Around each centre, out to half way to the nearest of the others."""
    radii = torch.cdist(centres, others).amin(1) / 2 if len(others) else centres[:, 0] * 0
    return Balls(centres, axes.to(centres).expand_as(centres).clone(), radii)


def unseen_categories(u: Unit, sizes: dict[int, int]) -> Balls:
    """Values that no run had, and pairs of values that several runs should have had.

    `sizes` tells, for each axis of a category, how many values lie within the runs' range.
    """
    centres, masks = [u[:0]], [u[:0]]
    for axes in (*itertools.combinations(sizes, 1), *itertools.combinations(sizes, 2)):
        if len(axes) == 1 or len(u) > 4 * math.prod(sizes[axis] for axis in axes):
            values = (torch.linspace(0, 1, sizes[axis], dtype=u.dtype) for axis in axes)
            cells = torch.cartesian_prod(*values).view(-1, len(axes))
            cells = cells[torch.cdist(cells, u[:, axes]).amin(1) > 1e-6]
            centres.append(u.new_zeros(len(cells), u.shape[1]))
            masks.append(torch.zeros_like(centres[-1]))
            centres[-1][:, axes], masks[-1][:, axes] = cells, 1
    return Balls(torch.cat(centres), torch.cat(masks), u.new_full((sum(map(len, masks)),), 1e-6))


def joined(parts: list[Balls], u: Unit) -> Balls:
    parts = [Balls(u[:0], u[:0], u[:0, 0]), *parts]
    columns = zip(*((it.centres, it.axes, it.radii) for it in parts), strict=True)
    centres, axes, radii = map(torch.cat, columns)
    largest = radii.argsort(descending=True)[:_MOST_BALLS]
    return Balls(centres[largest], axes[largest], radii[largest])


def thin_directions(u: Unit, axes: list[int]) -> tuple[Tensor, Tensor]:
    """Those that spread far less than chance would have it, scaled, and the runs' middle."""
    directions = u.new_zeros(u.shape[1], 0)
    if len(u) > len(axes) > 1:
        spread = u[:, axes].std(0)
        values, vectors = torch.linalg.eigh((u[:, axes] / spread).T.cov())
        by_chance = (1 - (len(axes) / len(u)) ** 0.5) ** 2
        thin = vectors[:, values < 0.25 * by_chance] / spread[:, None]
        directions = u.new_zeros(u.shape[1], thin.shape[1])
        directions[axes] = thin / thin.norm(dim=0)
    along = u @ directions
    low, high = along.amin(0), along.amax(0)
    reach = 0.75 * (high - low) + 0.005
    return directions / reach, (low + high) / 2 / reach


def one_at_a_time(u: Unit, axes: list[int]) -> tuple[Tensor, Int[Tensor, "pairs 2"]]:
    """The commonest value of each input, and the pairs of inputs that never left it together."""
    base = u.mode(0).values
    changed = ((u - base).abs() > 1e-3)[:, axes].double()
    rarely = changed.mean(0) <= 0.75
    apart = ((changed.T @ changed == 0) & rarely & rarely[:, None]).triu(1)
    return base, torch.tensor(axes, dtype=torch.long)[apart.nonzero()]


def _probes(u: Unit, axes: list[int]) -> Unit:
    """Points spread evenly, but on the levels of any input that has few."""
    sobol = torch.quasirandom.SobolEngine(max(len(axes), 1), scramble=True, seed=0)
    probes = u.new_zeros(_PROBES, u.shape[1])
    probes[:, axes] = sobol.draw(_PROBES, dtype=u.dtype)[:, : len(axes)]
    for axis, column in zip(axes, u.T[axes], strict=True):
        if len(column.unique()) <= len(u) / 2:
            probes[:, axis] = column.sort().values[(probes[:, axis] * len(u)).long()]
    return probes


def _empty(u: Unit, probes: Unit, axes: list[int], bar: float, tried: int) -> Balls:
    """Balls around probes that hold no run, though more than `bar` would be their share."""
    own = probes[:, axes]
    radii = torch.cdist(own[:tried], u[:, axes]).amin(1)
    large = radii.argsort(descending=True)[: tried // 8]
    expected = (torch.cdist(own[large], own) < radii[large, None] - 1e-9).sum(1) * len(u) / len(own)
    found, kept = large[(expected > bar) & (radii[large] > _SMALLEST)], list[int]()
    for index in found.tolist():
        if not kept or ((own[kept] - own[index]).norm(dim=1) > radii[kept] / 4).all():
            kept.append(index)
    mask = u.new_zeros(len(kept), u.shape[1])
    mask[:, axes] = 1
    return Balls(probes[kept], mask, radii[kept] / 2)


def between_levels(u: Unit, axis: int, least: float = 0.0) -> Balls:
    """Stretches of one input far longer than its other steps, or between its only two values.

    No step up to `least` counts.
    """
    levels = u[:, axis].unique()
    steps = levels.diff()
    wide = (steps * len(steps) > 9 + math.log(len(steps))) & (steps > 0.05) | (steps > 0.7)
    wide &= steps > least
    mask = u.new_zeros(int(wide.sum()), u.shape[1])
    mask[:, axis] = 1
    return Balls(
        mask * (levels[:-1] + steps / 2)[wide, None],
        mask,
        steps[wide] * (0.49 if len(steps) == 1 else 1 / 3),
    )
