"""What each possible run might add to the ranges."""

import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop.studies.choosing.breeding import Breeder, Scores
from intervalprop.studies.choosing.failures import Frontier
from intervalprop.studies.choosing.outlook import Outlook
from intervalprop.studies.space import Rows

_WATCHED = 256
# Distances in the unit cube: from a finished run, and from one under way.
_APART, _APART_PENDING = 3e-4, 0.1
# Short of the frontier, so that most runs near it succeed.
_SAFE = 0.3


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
