"""A study's next run: from a space-filling design at first, and then by an acquisition function."""

import math
from dataclasses import dataclass
from typing import Literal

import torch
from scipy.stats import qmc

from intervalprop.emulation import Kriging, emulate
from intervalprop.emulation.emulator import Emulator
from intervalprop.emulation.fitting import FEWEST_RUNS
from intervalprop.studies.acquisition import Acquisition
from intervalprop.studies.evidence import Evidence
from intervalprop.studies.outlook import Outlook
from intervalprop.studies.space import InputSpace, Rows
from intervalprop.studies.tuning import STUDY

Purpose = Literal["start", "bound", "check"]


@dataclass(frozen=True)
class Advice:
    """A `check` is a run that tries to refute bounds which already meet the tolerance.

    `checks` is how many of those are called for, since a range last grew.
    """

    x: Rows
    purpose: Purpose
    checks: float = 0


class Advisor:
    """Keeps the model of the latest evidence, from which the next fit starts."""

    def __init__(
        self, space: InputSpace, tolerance: float, seed: int, start: int | None = None
    ) -> None:
        self.space, self.tolerance, self.seed = space, tolerance, seed
        self.planned = design(space, start or start_size(space), seed)
        self.previous: Emulator | None = None
        self._outlook: Outlook | None = None

    def adopt(self, evidence: Evidence, emulator: Emulator) -> None:
        """Take this for the model of `evidence`."""
        self.previous, self._outlook = emulator, Outlook(self.space, evidence, emulator)

    def outlook(self, evidence: Evidence) -> Outlook | None:
        """None while there are too few runs for a model."""
        enough = len(evidence.x) >= min(FEWEST_RUNS, self.space.size)
        if not (enough and evidence.schema and self.space.holds(evidence.x).any()):
            return None
        if self._outlook is None or self._outlook.evidence is not evidence:
            emulator = emulate(
                self.space.question.labelled(evidence.schema),
                evidence.x,
                evidence.y,
                failed=evidence.failed,
                candidates=[Kriging(noise=STUDY.noise)],
                caution=STUDY.caution,
                seed=self.seed,
                previous=self.previous,
                domain=self.space.box[0],
                provenance=evidence.provenance,
                names=evidence.labels,
            )
            self.adopt(evidence, emulator)
        return self._outlook

    def is_started(self, evidence: Evidence, pending: Rows) -> bool:
        """Whether the runs are enough, and spread widely enough, to be guided by a model."""
        inside = torch.cat([evidence.x[self.space.holds(evidence.x)], pending])
        needed = min(start_size(self.space), self.space.size - len(evidence.failed))
        spread = coverage(self.space, self.planned, torch.cat([inside, evidence.failed]))
        return len(inside) >= needed and spread >= STUDY.start_coverage

    def advise(self, evidence: Evidence, pending: Rows) -> Advice | None:
        """The next run, given those under way. None if every possible run has been made."""
        outlook = self.outlook(evidence) if self.is_started(evidence, pending) else None
        if outlook is None:
            taken = torch.cat([evidence.tried, pending])
            x = filling(self.space, self.planned, taken, self.seed)
            return Advice(x, "start") if len(x) else None
        acquisition = Acquisition(outlook, pending, self.seed)
        if len(x := acquisition.tightening(STUDY.aim * self.tolerance)):
            return Advice(x, "bound")
        if len(x := acquisition.cornering()) or len(x := acquisition.explaining()):
            return Advice(x, "check", math.inf)
        if not len(x := acquisition.checking()):
            return None
        if not outlook.widest.any():
            return Advice(x, "check", STUDY.checks_if_flat)
        vague = acquisition.allowance(x) > STUDY.vague * self.tolerance
        return Advice(x, "check", self._most_checks() if vague else STUDY.fewest_checks)

    def _most_checks(self) -> int:
        """A few runs can narrow the gaps between runs in a few dimensions only."""
        share = min(1.0, STUDY.checked_inputs / int(self.space.varying.sum())) ** 2
        return max(STUDY.fewest_checks, round(STUDY.most_checks * share))


def start_size(space: InputSpace) -> int:
    wanted = max(STUDY.fewest_start_runs, int(space.varying.sum()) + STUDY.start_surplus)
    return int(min(space.size, wanted))


def design(space: InputSpace, count: int, seed: int) -> Rows:
    """The centre, which is the likeliest to work, and a Latin hypercube spread out around it."""
    size = int(space.varying.sum())
    shares = torch.full((count, len(space.varying)), 0.5, dtype=torch.float64)
    if count > 1:
        improve = "random-cd" if 2 < count <= STUDY.most_optimised_runs and size > 1 else None
        cube = qmc.LatinHypercube(size, seed=seed, optimization=improve).random(count - 1)
        shares[1:, space.varying] = torch.from_numpy(cube)
    return space.at(shares)


def filling(space: InputSpace, planned: Rows, taken: Rows, seed: int) -> Rows:
    """One more run, as far as can be from those `taken`; none if all have been made.

    It is one of those `planned`, as long as any of them has no run near it.
    """
    if not len(taken):
        return planned[:1]
    served = space.distances(taken, planned).argmin(1)
    open_ = planned[~torch.isin(torch.arange(len(planned)), served)]
    spare = qmc.Halton(len(space.varying), seed=seed + len(taken)).random(STUDY.filling_points)
    for candidates in (open_, space.at(torch.from_numpy(spare))):
        room = space.distances(candidates, taken).amin(1)
        if room.any():
            return candidates[room.argmax()][None]
    return planned[:0]


def coverage(space: InputSpace, planned: Rows, runs: Rows) -> float:
    """The share of the `planned` runs that are the nearest to one of `runs`."""
    return len(space.distances(runs, planned).argmin(1).unique()) / len(planned)
