"""What each possible run might add to the ranges, and the search for the best."""

from collections.abc import Callable

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop.studies.evidence import Evidence
from intervalprop.studies.outlook import Outlook
from intervalprop.studies.space import Rows, Space

Scores = Float[Tensor, " runs"]
_SPREAD, _ELITE, _BROOD, _ROUNDS = 768, 12, 16, 6
_WATCHED = 256
# Distances in the unit cube: from a finished run, and from one under way.
_APART, _APART_PENDING = 3e-4, 0.1
# Short of the frontier, so that most runs near it succeed.
_SAFE = 0.3


class Frontier:
    """The widest smooth margin between the good runs and the failed ones.

    The kernel is broad, so that a few failures suffice to find the one input that causes them.
    """

    def __init__(self, space: Space, evidence: Evidence) -> None:
        self.space, self.runs = space, evidence.tried
        self.machine = None
        if len(evidence.failed):
            from sklearn.svm import SVC

            good = np.arange(len(self.runs)) < len(evidence.x)
            self.machine = SVC(C=1e6, kernel="precomputed").fit(self._kernel(self.runs), good)

    def safety(self, x: Rows) -> Float[Tensor, " runs"]:
        """1 or more among good runs, 0 on the frontier, and -1 or less among failed ones."""
        if self.machine is None:
            return torch.ones(len(x), dtype=x.dtype)
        return torch.from_numpy(self.machine.decision_function(self._kernel(x)))

    def _kernel(self, x: Rows) -> np.ndarray:
        apart = self.space.distances(x, self.runs) / float(self.space.varying.sum()) ** 0.5
        return ((1 + apart) * (-apart).exp()).numpy()


class Breeder:
    def __init__(self, space: Space, allowed: Callable[[Rows], Tensor], seed: int) -> None:
        self.space, self.allowed = space, allowed
        self.random = torch.Generator().manual_seed(seed)

    def best(self, score: Callable[[Rows], Scores], at: Rows, near: Rows) -> tuple[Rows, float]:
        """One run and its score, or none. It starts `at` points, `near` others, and all over."""
        x, scores = at[:0], at.new_zeros(0)
        fresh = torch.cat([at, self._mutated(near), self._spread()])
        for _ in range(_ROUNDS):
            if len(fresh := fresh[self.allowed(fresh)]):
                x, scores = torch.cat([x, fresh]), torch.cat([scores, score(fresh)])
            if not len(x):
                return x, -torch.inf
            fresh = self._mutated(x[scores.argsort(descending=True)[:_ELITE]].repeat(_BROOD, 1))
        return x[scores.argmax()][None], float(scores.max())

    def _spread(self) -> Rows:
        """Many lie on faces and corners, as extremes often do."""
        reach = 1 + 4 * self._uniform(_SPREAD, 1) ** 3
        return self.space.at(0.5 + reach * (self._uniform(_SPREAD, len(self.space.low)) - 0.5))

    def _mutated(self, x: Rows) -> Rows:
        """Some inputs of each are moved, by steps of every size."""
        steps = torch.randn(x.shape, generator=self.random, dtype=x.dtype)
        steps *= 10 ** (0.3 - 2.8 * self._uniform(len(x), 1))
        chance = self._uniform(*x.shape)
        moved = (chance < self._uniform(len(x), 1)) | (chance == chance.amin(1, keepdim=True))
        return self.space.at(self.space.shares(x) + steps * moved)

    def _uniform(self, *shape: int) -> Tensor:
        return torch.rand(shape, generator=self.random, dtype=torch.float64)


class Prospects:
    """Runs under way are taken to give what the model predicts."""

    @torch.no_grad()
    def __init__(self, outlook: Outlook, pending: Rows, seed: int) -> None:
        self.outlook, self.pending = outlook, pending
        self.space, self.tried = outlook.space, outlook.evidence.tried
        self.frontier = Frontier(self.space, outlook.evidence)
        self.breeder = Breeder(self.space, self._allowed, seed + 1000 * len(self.taken))
        self.columns, self.emulator = self._watched(), outlook.emulator
        attained = outlook.attained
        self.reached = torch.stack([-attained.lower, attained.upper])[:, self.columns]
        if len(pending):
            expected = self.emulator.predict(pending, self.columns).estimate
            self.reached = self.reached.maximum(torch.stack([-expected, expected]).amax(1))
            self.emulator = self.emulator.expecting(pending)

    @property
    def taken(self) -> Rows:
        return torch.cat([self.tried, self.pending])

    def tightening(self, tolerance: float) -> Rows:
        """The most promising run at which a bound is out of tolerance, if there is one.

        Promise counts half of the allowance: a higher attained value settles many places at once.
        """

        def promise(x: Rows) -> Scores:
            estimate, bound = self._beyond(x)
            hope = ((estimate + bound) / 2).atan() + torch.pi
            return hope.where(bound > tolerance, bound - tolerance).amax((1, 2))

        x, score = self.breeder.best(promise, self._extremes(), self._notable())
        return x if score > 0 else x[:0]

    def checking(self) -> Rows:
        """A run far from all others, by preference where an output comes near one of its ends."""

        def doubt(x: Rows) -> Scores:
            margin = -self._beyond(x)[1].amax((1, 2)).clamp(max=0)
            room = self.space.distances(x, self.taken).amin(1)
            return room * self.frontier.safety(x).clamp(max=1) ** 2 / (0.5 + margin)

        return self.breeder.best(doubt, self.tried[:0], self._notable())[0]

    def allowance(self, x: Rows) -> float:
        """The greatest, as a share of the width."""
        estimate, bound = self._beyond(x)
        return float((bound - estimate).max())

    def _watched(self) -> Tensor:
        """Of a large field, the points with the widest gaps, and others from all over it."""
        order = self.outlook.gaps.amax(0).argsort(descending=True)
        first, rest = order[: _WATCHED // 2], order[_WATCHED // 2 :]
        return torch.cat([first, rest[:: max(1, 2 * len(rest) // _WATCHED)]])

    @torch.no_grad()
    def _beyond(self, x: Rows) -> Float[Tensor, "2 runs 2 columns"]:
        """How far the estimate, and the bound, lie beyond each attained end."""
        found = self.emulator.predict(x, self.columns)
        sides = (found.estimate, found.estimate), (found.lower, found.upper)
        outward = torch.stack([torch.stack([-lower, upper], 1) for lower, upper in sides])
        return ((outward - self.reached) / self.outlook.widths[self.columns]).nan_to_num(
            0, 1e9, -1e9
        )

    def _extremes(self) -> Rows:
        extremes = self.outlook.extremes
        found = torch.cat([extremes.safe_at, extremes.estimate_at])[:, :, self.columns]
        return self.space.at(self.space.shares(found.flatten(0, 2))).unique(dim=0)

    def _notable(self) -> Rows:
        runs = self.outlook.evidence.x
        return torch.cat([runs[self.outlook.worst_runs().flatten()].repeat(8, 1), runs[-200:]])

    def _allowed(self, x: Rows) -> Tensor:
        new = self.space.differ(x, self.tried, _APART)
        new &= self.space.differ(x, self.pending, _APART_PENDING)
        return new & (self.frontier.safety(x) > _SAFE)
