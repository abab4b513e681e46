"""What each possible run might add to the ranges."""

from collections.abc import Callable

import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop.model.surrogates.emulator import Emulator
from intervalprop.studies.failures import Frontier
from intervalprop.studies.outlook import Outlook
from intervalprop.studies.space import Rows

import os
E = lambda k, d: float(os.environ.get(k, d))
Scores = Float[Tensor, " runs"]
_WATCHED, _POOL, _ELITE, _BROOD, _ROUNDS = 256, 768, 12, 16, 6
# Distances in the unit cube: from a finished run, and from one under way.
_APART, _APART_PENDING = 3e-4, 0.1


class Prospects:
    """Runs under way are taken to give what the model predicts."""

    def __init__(self, outlook: Outlook, pending: Rows, tolerance: float, seed: int) -> None:
        self.outlook, self.pending, self.tolerance = outlook, pending, tolerance
        self.space, self.tried = outlook.space, outlook.evidence.tried
        self.random = torch.Generator().manual_seed(seed + 1000 * (len(self.tried) + len(pending)))
        self.frontier = Frontier(self.space, outlook.evidence)
        self.columns, self.emulator = self._watched(), outlook.emulator
        attained = outlook.attained
        self.reached = torch.stack([-attained.lower, attained.upper])[:, self.columns]
        if len(pending):
            self.emulator, self.reached = self._expecting(pending)

    def tightening(self) -> Rows:
        """A run for where the bounds most exceed what was attained; none if that is in tolerance."""

        def promise(x: Rows) -> Scores:
            estimate, bound = self._beyond(self.emulator, self.reached, x)
            hope = estimate + E("RHO", 1) * (bound - estimate)
            return (1e3 + hope).where(bound > self.tolerance, bound).amax((1, 2))

        x, scores = self._search(promise)
        return x[scores > self.tolerance][:1]

    def most_doubtful(self) -> Rows:
        """A run far from all others, where the output comes near to one of its ends."""
        taken = torch.cat([self.tried, self.pending])

        def doubt(x: Rows) -> Scores:
            bound = self._gaps(self.emulator, self.reached, x)
            return self.space.distances(x, taken).amin(1) / (E("C", 0.5) - bound.clamp(max=0))

        return self._search(doubt)[0][:1]

    @torch.no_grad()
    def _expecting(self, x: Rows) -> tuple[Emulator, Tensor]:
        expected = self.emulator.predict(x, self.columns).estimate
        reached = self.reached.maximum(torch.stack([-expected, expected]).amax(1))
        return self.emulator.expecting(x), reached

    def _gaps(self, emulator: Emulator, reached: Tensor, x: Rows) -> Scores:
        return self._beyond(emulator, reached, x)[1].amax((1, 2))

    def _watched(self) -> Tensor:
        """Of a large field, the points with the widest gaps, and others from all over it."""
        order = self.outlook.gaps.amax(0).argsort(descending=True)
        first, rest = order[: _WATCHED // 2], order[_WATCHED // 2 :]
        return torch.cat([first, rest[:: max(1, 2 * len(rest) // _WATCHED)]])

    @torch.no_grad()
    def _beyond(self, emulator: Emulator, reached: Tensor, x: Rows) -> Float[Tensor, "2 runs 2 columns"]:
        """How far the estimate, and the bound, lie beyond each attained end."""
        found = emulator.predict(x, self.columns)
        sides = (found.estimate, found.estimate), (found.lower, found.upper)
        outward = torch.stack([torch.stack([-lower, upper], 1) for lower, upper in sides])
        return (outward - reached) / self.outlook.widths[self.columns]

    def _search(self, score: Callable[[Rows], Scores]) -> tuple[Rows, Scores]:
        """Breed the best of many points. This copes with whole numbers and with barred regions."""
        x, scores = self.tried[:0], torch.zeros(0, dtype=torch.float64)
        fresh = self._pool()
        for _ in range(_ROUNDS):
            fresh = fresh[self._allowed(fresh)]
            if len(fresh):
                x, scores = torch.cat([x, fresh]), torch.cat([scores, score(fresh)])
            fresh = self._mutated(x[scores.argsort(descending=True)[:_ELITE]].repeat(_BROOD, 1))
        scores, order = scores.sort(descending=True)
        return x[order], scores

    def _extremes(self) -> Rows:
        extremes = self.outlook.extremes
        found = torch.cat([extremes.safe_at, extremes.estimate_at])[:, :, self.columns]
        return self.space.at(self.space.shares(found.flatten(0, 2))).unique(dim=0)

    def _pool(self) -> Rows:
        """The model's own extremes, points near runs, and points all over, many on faces."""
        found, runs = self._extremes(), self.outlook.evidence.x
        reach = 1 + 4 * self._uniform(_POOL, 1) ** 3
        spread = self.space.at(0.5 + reach * (self._uniform(_POOL, runs.shape[1]) - 0.5))
        near = torch.cat([runs[self.outlook.worst_runs().flatten()].repeat(8, 1), runs[-200:]])
        return torch.cat([found, spread, self._mutated(near)])

    def _mutated(self, x: Rows) -> Rows:
        """Some inputs of each are moved, by steps of every size."""
        steps = torch.randn(x.shape, generator=self.random, dtype=x.dtype)
        steps *= 10 ** (0.3 - 2.8 * self._uniform(len(x), 1))
        chance = self._uniform(*x.shape)
        moved = (chance < self._uniform(len(x), 1)) | (chance == chance.amin(1, keepdim=True))
        return self.space.at(self.space.shares(x) + steps * moved)

    def _allowed(self, x: Rows) -> Tensor:
        if not len(x):
            return torch.zeros(0, dtype=torch.bool)
        new = (self.space.distances(x, self.tried) > _APART).all(1)
        new &= (self.space.distances(x, self.pending) > _APART_PENDING).all(1)
        return new & (self.frontier.safety(x) > 0)

    def _uniform(self, *shape: int) -> Tensor:
        return torch.rand(shape, generator=self.random, dtype=torch.float64)
