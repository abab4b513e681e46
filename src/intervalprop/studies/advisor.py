"""A study's next run: from a space-filling design at first, and then by an acquisition function."""

from dataclasses import replace

import torch
from scipy.stats import qmc

from intervalprop.emulation import Kriging, emulate
from intervalprop.emulation.emulator import Emulator
from intervalprop.emulation.fitting import FEWEST_RUNS
from intervalprop.studies.aims import Advice, Aim, aim_for
from intervalprop.studies.evidence import Evidence
from intervalprop.studies.outlook import Outlook
from intervalprop.studies.space import InputSpace, Rows
from intervalprop.studies.tuning import STUDY


class Advisor:
    """Keeps the model of the latest evidence, from which the next fit starts."""

    def __init__(
        self, space: InputSpace, tolerance: float, seed: int, start: int | None = None
    ) -> None:
        self.space, self.tolerance, self.seed, self.kind = space, tolerance, seed, aim_for(space)
        self.planned = design(space, start or start_size(space), seed)
        self._aim: Aim | None = None

    def adopt(self, evidence: Evidence, emulator: Emulator) -> None:
        """Take this for the model of `evidence`."""
        outlook = Outlook(self.space, evidence, emulator)
        self._aim = self.kind(outlook, self.tolerance, self.seed, self._aim)

    def aim(self, evidence: Evidence) -> Aim | None:
        """None while there are too few runs for a model."""
        enough = len(evidence.x) >= min(FEWEST_RUNS, self.space.size)
        if not (enough and evidence.schema and self.space.holds(evidence.x).any()):
            return None
        if self._aim is None or self._aim.outlook.evidence is not evidence:
            # A study that fails after a few runs does not speak for the whole box.
            least = min(STUDY.fewest_for_pass, self.space.size) * self.kind.may_end_early
            is_covered = len(evidence.tried) >= least
            emulator = emulate(
                self.space.question.labelled(evidence.schema),
                evidence.x,
                evidence.y,
                failed=evidence.failed,
                candidates=[Kriging(noise=STUDY.noise)],
                caution=self.kind.caution,
                seed=self.seed,
                previous=self._aim.outlook.emulator if self._aim else None,
                domain=self.space.box[0] if is_covered else None,
                provenance=replace(evidence.provenance, ties=self.space.ties.equalities),
                names=evidence.labels,
            )
            self.adopt(evidence, emulator)
        return self._aim

    def is_started(self, evidence: Evidence, pending: Rows) -> bool:
        """Whether the runs are enough, and spread widely enough, to be guided by a model."""
        inside = torch.cat([evidence.x[self.space.holds(evidence.x)], pending])
        needed = min(start_size(self.space), self.space.size - len(evidence.failed))
        spread = coverage(self.space, self.planned, torch.cat([inside, evidence.failed]))
        return len(inside) >= needed and spread >= STUDY.start_coverage

    def advise(self, evidence: Evidence, pending: Rows) -> Advice | None:
        """The next run, given those under way. None if none would tell more."""
        is_started = self.is_started(evidence, pending)
        aim = self.aim(evidence) if is_started or self.kind.may_end_early else None
        if aim and (is_started or aim.is_final):
            return aim.advise(pending)
        x = filling(self.space, self.planned, torch.cat([evidence.tried, pending]), self.seed)
        return Advice(x, "start") if len(x) else None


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
    x = space.at(space.core.lower + shares * space.core.width)
    x = x[space.may_run(x)].unique(dim=0) if space.ties.conditions else x
    while len(x) < count and space.ties.conditions and len(more := _spare(space, x, seed)):
        x = torch.cat([x, more])
    return x


def filling(space: InputSpace, planned: Rows, taken: Rows, seed: int) -> Rows:
    """One more run, as far as can be from those `taken`; none if all have been made.

    It is one of those `planned`, as long as any of them has no run near it.
    """
    if not len(taken):
        return planned[:1]
    served = space.distances(taken, planned).argmin(1)
    open_ = planned[~torch.isin(torch.arange(len(planned)), served)]
    return x if len(x := _farthest(space, open_, taken)) else _spare(space, taken, seed)


def _spare(space: InputSpace, taken: Rows, seed: int) -> Rows:
    shares = qmc.Halton(len(space.varying), seed=seed + len(taken)).random(STUDY.filling_points)
    x = space.at(space.core.lower + torch.from_numpy(shares) * space.core.width)
    return _farthest(space, x[space.may_run(x)], taken) if len(taken) else x[space.may_run(x)][:1]


def _farthest(space: InputSpace, candidates: Rows, taken: Rows) -> Rows:
    room = space.distances(candidates, taken).amin(1)
    return candidates[room.argmax()][None] if room.any() else candidates[:0]


def coverage(space: InputSpace, planned: Rows, runs: Rows) -> float:
    """The share of the `planned` runs that are the nearest to one of `runs`."""
    return len(space.distances(runs, planned).argmin(1).unique()) / len(planned)
