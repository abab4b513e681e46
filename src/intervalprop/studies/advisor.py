"""Runs that fill the box, for when there is no model to ask."""

from dataclasses import dataclass
from typing import Literal

import torch
from scipy.stats import qmc

from intervalprop.emulation import Kriging, emulate
from intervalprop.emulation.emulator import Emulator
from intervalprop.studies.acquisition import Prospects
from intervalprop.studies.evidence import Evidence
from intervalprop.studies.outlook import Outlook
from intervalprop.studies.space import Rows, Space

Purpose = Literal["start", "bound", "check"]
_FEWEST, _FEWEST_CHECKS, _MOST_CHECKS = 3, 2, 8
# A model that may put its misfit down to noise would ask for the same run again and again.
_CANDIDATES = (Kriging(noise=0.003),)
# Less than a fit's, since here the runs are made where the extremes are.
_CAUTION = 1.7
# The allowance between runs, in tolerances, above which the model may be hiding something.
_VAGUE = 3.0
# Results that are all alike, as before a contact closes, leave a model sure of itself.
_CHECKS_IF_FLAT = 24
_SPARE = 1024


@dataclass(frozen=True)
class Advice:
    """A `check` is a run that tries to refute bounds which already meet the tolerance.

    `checks` is how many of those are called for, since a range last grew.
    """

    x: Rows
    purpose: Purpose
    checks: int = 0


class Advisor:
    def __init__(self, space: Space, tolerance: float, seed: int, start: int | None = None) -> None:
        self.space, self.tolerance, self.seed = space, tolerance, seed
        self.planned = design(space, start or start_size(space), seed)
        self.previous: Emulator | None = None
        self._outlook: Outlook | None = None

    def adopt(self, evidence: Evidence, emulator: Emulator) -> None:
        """Take this for the model of `evidence`."""
        self.previous, self._outlook = emulator, Outlook(self.space, evidence, emulator)

    def outlook(self, evidence: Evidence) -> Outlook | None:
        """None while there are too few runs for a model."""
        enough = len(evidence.x) >= min(_FEWEST, self.space.size)
        if not (enough and evidence.schema and self.space.holds(evidence.x).any()):
            return None
        if self._outlook is None or self._outlook.evidence is not evidence:
            emulator = emulate(
                evidence.schema,
                evidence.x,
                evidence.y,
                failed=evidence.failed,
                candidates=_CANDIDATES,
                caution=_CAUTION,
                seed=self.seed,
                previous=self.previous,
                domain=self.space.box[0],
            )
            self.adopt(evidence, emulator)
        return self._outlook

    def is_started(self, evidence: Evidence, pending: Rows) -> bool:
        """Whether the runs are enough, and spread widely enough, to be guided by a model."""
        inside = torch.cat([evidence.x[self.space.holds(evidence.x)], pending])
        needed = min(start_size(self.space), self.space.size - len(evidence.failed))
        spread = coverage(self.space, self.planned, torch.cat([inside, evidence.failed]))
        return len(inside) >= needed and spread >= 0.5

    def advise(self, evidence: Evidence, pending: Rows) -> Advice | None:
        """The next run, given those under way. None if every possible run has been made."""
        outlook = self.outlook(evidence) if self.is_started(evidence, pending) else None
        if outlook is None:
            taken = torch.cat([evidence.tried, pending])
            x = filling(self.space, self.planned, taken, self.seed)
            return Advice(x, "start") if len(x) else None
        prospects = Prospects(outlook, pending, self.seed)
        # A little less, since the search behind the final bounds is not this one.
        if len(x := prospects.tightening(0.97 * self.tolerance)):
            return Advice(x, "bound")
        if not len(x := prospects.checking()):
            return None
        if not outlook.widest.any():
            return Advice(x, "check", _CHECKS_IF_FLAT)
        vague = prospects.allowance(x) > _VAGUE * self.tolerance
        return Advice(x, "check", self._most_checks() if vague else _FEWEST_CHECKS)

    def _most_checks(self) -> int:
        """A few runs can narrow the gaps between runs in a few dimensions only."""
        share = min(1.0, 3 / int(self.space.varying.sum())) ** 2
        return max(_FEWEST_CHECKS, round(_MOST_CHECKS * share))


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
