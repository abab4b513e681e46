"""The part of a box in which some conditions hold. It may be thin, curved, or in several pieces.

Points are brought onto it by Newton's method, all at once, and an extreme is then found by SLSQP
from the best of them. Slopes are finite differences, so any function will do.
"""

import itertools
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, lru_cache

import numpy as np
import torch
from jaxtyping import Bool, Float
from torch import Tensor

from intervalprop.errors import InputError
from intervalprop.interval import Interval
from intervalprop.propagation.climbing import Rows, pattern

Excess = Callable[[Rows], Float[Tensor, "rows conditions"]]
# Of a condition's spread over the box: what counts as met, the band in which SLSQP keeps, and how
# far inside an inequality a point is put, so that rounding does not break it.
_MET, _BAND, _INSIDE = 1e-6, 1e-7, 1e-9
_STEP, _NEWTON_STEPS, _PASSES, _ITERATIONS = 1e-4, 30, 5, 60
_FEWEST_POINTS, _POINTS, _MOST_POINTS, _POINTS_PER_CASE = 128, 1024, 1 << 14, 64
# Ascents start at least this far apart in the unit cube, so that they reach different pieces.
_APART = 0.3


class Region:
    """Where `excess` is at most zero. The `listed` columns take only those values."""

    def __init__(
        self, excess: Excess, box: Interval, listed: Mapping[int, Sequence[float]] | None = None
    ) -> None:
        """`box` is `[inputs]`."""
        self._excess, self.box, self.listed = excess, box, listed or {}
        self._held = torch.zeros_like(box.lower, dtype=torch.bool)
        self._held[list(self.listed)] = True
        self.free = ((box.width > 0) & ~self._held).nonzero()[:, 0]
        values = excess(x := self.samples(_FEWEST_POINTS)).nan_to_num(0, 0, 0)
        nudged = x[0] + torch.diag(1e-3 * x[0] * ~self._held)
        floor = (excess(nudged) - values[0]).nan_to_num(0, 0, 0).abs().sum(0)
        low, high = values.quantile(values.new_tensor([0.02, 0.98]), dim=0)
        self._size = (high - low).maximum(floor).clamp(min=1e-300)
        values = values / self._size
        is_equality = ((values[:, :, None] + values[:, None]).abs().amax(0) < _BAND).any(1)
        self._aim = -_INSIDE * (~is_equality).double()

    def excess(self, x: Rows) -> Float[Tensor, "rows conditions"]:
        """As a share of each condition's spread over the box."""
        return (self._excess(x) / self._size).nan_to_num(1e9, 1e9, -1e9)

    def holds(self, x: Rows, slack: float = _MET) -> Bool[Tensor, " rows"]:
        return (self.excess(x) <= slack).all(1)

    @cached_property
    def points(self) -> Rows:
        """Spread over it, and over its edges. There are none if it is empty."""
        count = min(max(8 * _POINTS // max(1, len(self.free)), _FEWEST_POINTS), _POINTS)
        cases = math.prod(map(len, self.listed.values()))
        if cases > _MOST_POINTS:
            raise InputError(
                f"The whole numbers and categories make {cases:,} combinations, and with `given` "
                f"{_MOST_POINTS:,} are the most. Fix some of them."
            )
        count = min(max(count, _POINTS_PER_CASE * cases), _MOST_POINTS) if len(self.free) else cases
        x = self.nearest(self.samples(count))
        if not (inside := self.holds(x)).any() and len(self.free):
            starts = self.starts(-self.excess(x).amax(1), x, 4)
            x = torch.stack([self._climbed(lambda it: 0 * it[:, 0], it) for it in starts])
            inside = self.holds(x := self.nearest(x))
        return x[inside].unique(dim=0)

    @torch.no_grad()
    def nearest(self, x: Rows, within: Interval | None = None) -> Rows:
        """Each point moved onto it, or as near as it gets. Each may keep `within` its own box."""
        if not len(self.free) or not len(x):
            return x
        x, free, width = x.clone(), self.free, self.box.width[self.free]
        box = (self.box if within is None else within).map(lambda end: end.expand_as(x))
        excess, trust = self.excess(x), torch.ones_like(x[:, :1])
        going = (excess > 1e-12 * (self._aim == 0)).any(1)
        for _ in range(_NEWTON_STEPS):
            if not len(rows := going.nonzero()[:, 0]):
                break
            at, own = x[rows], excess[rows]
            room = box[rows].map(lambda end, at=at: (end - at)[:, free] / width)  # type: ignore[misc]
            step = _least_step(own - self._aim, self._slopes(at, own), room)
            length = step.abs().amax(1, keepdim=True)
            at[:, free] += width * step * (trust[rows] / length.clamp(min=1e-300)).clamp(max=1)
            new = self.excess(at := at.clamp(box.lower[rows], box.upper[rows]))
            before, after = (it.relu().norm(dim=1) for it in (own, new))
            better = after < before
            x[rows[better]], excess[rows[better]] = at[better], new[better]
            trust[rows] = (2 * trust[rows]).where(better[:, None], trust[rows].minimum(length) / 4)
            stalled = (better & (after > 0.999 * before)) | (trust[rows, 0] < 1e-5)
            going[rows] = ~stalled & (excess[rows] > 1e-12 * (self._aim == 0)).any(1)
        return x

    def starts(self, heights: Float[Tensor, " points"], x: Rows, count: int) -> Rows:
        """The highest points that are far from each other."""
        unit, heights = x / self.box.width.clamp(min=1e-300), heights.nan_to_num(-1e300).clone()
        chosen = list[int]()
        while len(chosen) < count and heights.max() > -torch.inf:
            chosen.append(int(heights.argmax()))
            apart = unit[:, self.box.width > 0] - unit[chosen[-1], self.box.width > 0]
            heights[
                (apart.norm(dim=1) < _APART) & (x == x[chosen[-1]])[:, self._held].all(1)
            ] = -torch.inf
        return x[chosen]

    @torch.no_grad()
    def peaks(self, height: Callable[[Rows], Tensor], x: Rows, count: int) -> Rows:
        """Local maxima within it, from the best `count` of its points `x`."""
        heights = height(x)
        spread = float(heights.max() - heights.min())
        if not len(self.free) or not 0 < spread < math.inf:
            return x[:0]
        starts = self.starts(heights, x, count * (2 if self.listed else 1))
        found = torch.stack([self._climbed(lambda it: height(it) / spread, it) for it in starts])
        found = self.nearest(found)
        return found[self.holds(found)]

    def samples(self, count: int) -> Rows:
        unit = pattern(len(self.box.lower), 1, count)[:count].to(self.box.lower)
        x = (self.box.centre + self.box.radius * unit).clamp(self.box.lower, self.box.upper)
        if self.listed:
            cases = itertools.islice(itertools.product(*self.listed.values()), _MOST_POINTS)
            table = x.new_tensor(list(cases))
            order = torch.randperm(count, generator=torch.Generator().manual_seed(0))
            x[:, list(self.listed)] = table[order % len(table)]
        return x

    def _slopes(self, x: Rows, excess: Tensor) -> Float[Tensor, "rows conditions free"]:
        """In the unit cube, by steps towards the middle of the box."""
        inwards = torch.where(x < self.box.centre, _STEP, -_STEP).to(x)[:, self.free]
        steps = torch.diag(self.box.width)[self.free] * inwards[..., None]
        found = self.excess((x[:, None] + steps).flatten(0, 1)).unflatten(0, inwards.shape)
        return ((found - excess[:, None]) / inwards[..., None]).mT

    def _climbed(self, height: Callable[[Rows], Tensor], start: Tensor) -> Tensor:
        from scipy import optimize

        own, steps = self.box[self.free], _STEP * np.eye(len(self.free))

        def whole(z: np.ndarray) -> Rows:
            x = start.repeat(len(z), 1)
            x[:, self.free] = torch.lerp(own.lower, own.upper, torch.from_numpy(z.clip(0, 1)))
            return x

        @lru_cache(maxsize=2)
        def around(point: bytes) -> tuple[np.ndarray, np.ndarray]:
            z = np.frombuffer(point).clip(0, 1)
            up, down = (z + steps).clip(0, 1), (z - steps).clip(0, 1)
            x = whole(np.vstack([z, up, down]))
            values = -torch.cat([height(x).nan_to_num(0, 0, 0)[:, None], self.excess(x)], 1).numpy()
            above, below = np.split(values[1:], 2)
            return values[0], ((above - below) / (up - down).sum(1, keepdims=True)).T.copy()

        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            found = optimize.minimize(
                lambda z: tuple(it[0] for it in around(z.tobytes())),
                ((start[self.free] - own.lower) / own.width).numpy(),
                jac=True,
                method="SLSQP",
                bounds=[(0, 1)] * len(self.free),
                constraints={
                    "type": "ineq",
                    "fun": lambda z: around(z.tobytes())[0][1:] + _BAND,
                    "jac": lambda z: around(z.tobytes())[1][1:],
                },
                options={"maxiter": _ITERATIONS, "ftol": _BAND},
            ).x
        return whole(found[None])[0] if np.isfinite(found).all() else start


def _least_step(excess: Tensor, slopes: Tensor, room: Interval) -> Tensor:
    """The shortest one that removes the linearised `excess`, by a few passes of an active set."""
    active, step = excess > 0, torch.zeros_like(room.lower)
    free = room.width > 0
    for _ in range(_PASSES):
        rows = slopes * free[:, None] * active[..., None]
        left = (excess + (slopes @ (step * ~free)[..., None])[..., 0]) * active
        gram = rows @ rows.mT
        ridge = 1e-12 * gram.diagonal(dim1=1, dim2=2) + 1e-14 + ~active
        weights = torch.linalg.solve_ex(gram + torch.diag_embed(ridge), left)[0].nan_to_num(0, 0, 0)
        wanted = -(weights[:, None] @ rows)[:, 0]
        step = wanted.clamp(room.lower, room.upper).where(free, step)
        broken = excess + (slopes @ step[..., None])[..., 0] > 1e-8
        still, free = free, free & (step == wanted)
        if not (broken & ~active).any() and free.equal(still):
            break
        active = (active & (weights > 0)) | broken
    return step
