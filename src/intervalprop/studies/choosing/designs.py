"""Runs that fill the box, for when there is no model to ask."""

import torch
from scipy.stats import qmc

from intervalprop.studies.space import Rows, Space

_SPARE = 1024


def start_size(space: Space) -> int:
    return int(min(space.size, max(5, int(space.varying.sum()) + 3)))


def design(space: Space, count: int, seed: int) -> Rows:
    """The centre, which is the likeliest to work, and a Latin hypercube spread out around it."""
    size = int(space.varying.sum())
    shares = torch.full((count, len(space.varying)), 0.5, dtype=torch.float64)
    if count > 1:
        improve = "random-cd" if 2 < count <= 200 and size > 1 else None
        cube = qmc.LatinHypercube(size, seed=seed, optimization=improve).random(count - 1)
        shares[1:, space.varying] = torch.from_numpy(cube)
    return space.at(shares)


def filling(space: Space, planned: Rows, taken: Rows, seed: int) -> Rows:
    """One more run, as far as can be from those `taken`; none if all have been made.

    It is one of those `planned`, as long as any of them has no run near it.
    """
    if not len(taken):
        return planned[:1]
    served = space.distances(taken, planned).argmin(1)
    open_ = planned[~torch.isin(torch.arange(len(planned)), served)]
    spare = qmc.Halton(len(space.varying), seed=seed + len(taken)).random(_SPARE)
    for candidates in (open_, space.at(torch.from_numpy(spare))):
        room = space.distances(candidates, taken).amin(1)
        if room.any():
            return candidates[room.argmax()][None]
    return planned[:0]


def coverage(space: Space, planned: Rows, runs: Rows) -> float:
    """The share of the `planned` runs that are the nearest to one of `runs`."""
    return len(space.distances(runs, planned).argmin(1).unique()) / len(planned)
