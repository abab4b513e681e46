"""The probability of breaking a requirement: runs where the limit is both uncertain and likely."""

import math
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from intervalprop import digits
from intervalprop.decisions.excess import ESTIMATE, POSSIBLE, SURE
from intervalprop.decisions.probabilities import Reliability
from intervalprop.emulation.emulator import Emulator
from intervalprop.propagation.rare_events import Proposal
from intervalprop.studies.acquisition import Acquisition
from intervalprop.studies.aims.aim import Advice, Aim, Standing
from intervalprop.studies.outlook import Outlook
from intervalprop.studies.space import Rows
from intervalprop.studies.tuning import STUDY


class Doubt(NamedTuple):
    """In one case: what surely breaks a limit and what may, and the points that would tell most."""

    least: float
    most: float
    points: Rows

    @property
    def ratio(self) -> float:
        return (self.most + STUDY.negligible) / (self.least + STUDY.negligible)


@torch.no_grad()
def doubt(reliability: Reliability, case: Tensor) -> Doubt:
    """The points are ranked by density, times the chance of a wrong side, times the allowance."""
    u, weights = reliability.proposal(case, SURE).sample(STUDY.doubt_samples, 3)
    x = reliability.scatter.points(case[None], u)[0]
    excess = reliability.excesses.by_limit(x).nan_to_num(0, 1e30, -1e30)
    least, most = (float(weights[(excess[it] > 0).any(1)].sum()) for it in (POSSIBLE, SURE))
    error = ((excess[SURE] - excess[POSSIBLE]) / 2).clamp(min=1e-300)
    size = excess[ESTIMATE].std(0).clamp(min=1e-300)
    each = torch.special.log_ndtr(-2 * excess[ESTIMATE].abs() / error) + (error / size).log()
    scores = each.amax(1) - u.square().sum(1) / 2 * min(1, STUDY.dense_inputs / u.shape[1])
    scores = scores.where(~(excess[POSSIBLE] > 0).any(1), scores - 100)
    return Doubt(least, most, x[scores.argsort(descending=True)[: STUDY.population]])


class KnownProbability(Aim):
    """The search of the ranges is slow, so most models take their extreme cases from the last."""

    subject, default_tolerance = "probability", 0.1

    def __init__(self, outlook: Outlook, tolerance: float, seed: int, earlier: Aim | None) -> None:
        super().__init__(outlook, tolerance, seed, earlier)
        self._allowed, self._cases = self.space.question.allowed_probability, list[Tensor]()
        self._searched_at = -math.inf
        if isinstance(earlier, KnownProbability):
            self._cases, self._searched_at = earlier._cases, earlier._searched_at

    def advise(self, pending: Rows) -> Advice | None:
        acquisition, is_met = (
            Acquisition(self.outlook, pending, self.seed),
            self._is_met(self._doubts),
        )
        doubts = self._doubts
        if len(pending):
            expecting = self._reliability_of(acquisition.emulator)
            doubts = [doubt(expecting, it) for it in self._cases]
        if not is_met:
            wanted = doubts[0] if self._allowed else max(doubts, key=lambda it: it.ratio)
            if len(x := acquisition.among(wanted.points)):
                return Advice(x, "bound")
        x = acquisition.farthest(self._shell(doubts[0].most))
        checks = STUDY.checks_if_flat if self.is_poor else STUDY.checks_of_chance
        return Advice(x, "check", checks) if len(x) else None

    @cached_property
    def standing(self) -> Standing:
        least, most = self._doubts[-1].least, self._doubts[0].most
        text = f"the probability is about {' to '.join(digits.probabilities(least, most))}"
        return Standing(
            self._is_met(self._doubts) and not self.is_poor,
            text + ", but the model fits poorly" * self.is_poor,
            (least, most),
        )

    def _is_met(self, doubts: list[Doubt]) -> bool:
        if self._allowed is None:
            return max(it.ratio for it in doubts) <= 1 + self.tolerance
        worst, spare = doubts[0], 1 + STUDY.sampling_spare
        is_decided = spare * worst.most <= self._allowed or worst.least > spare * self._allowed
        return is_decided or worst.ratio <= 1 + self.tolerance / 4

    @cached_property
    def _doubts(self) -> list[Doubt]:
        """In the worst case, and in the best."""
        reliability, runs = self._reliability, len(self.outlook.evidence.x)
        is_recent = runs - self._searched_at < STUDY.runs_per_search
        if is_recent and not self._is_met(found := [doubt(reliability, it) for it in self._cases]):
            return found
        self._cases, self._searched_at = [reliability.worst, reliability.best], runs
        return [doubt(reliability, it) for it in self._cases]

    @cached_property
    def _reliability(self) -> Reliability:
        return self._reliability_of(self.outlook.emulator)

    def _reliability_of(self, emulator: Emulator) -> Reliability:
        posed = self.outlook.posed(emulator)
        return posed.chances.reliability(posed.boxes.whole(posed.space.schema)[0][0], 0)

    def _shell(self, chance: float) -> Rows:
        """Points as rare as a failure, in any direction and any case: there another could hide."""
        scatter = self._reliability.scatter
        u = Proposal.plain(len(scatter.distributions)).sample(64, 2).u
        level = torch.tensor(min(max(min(chance, self._allowed or 1), STUDY.negligible), 0.02))
        u = u * (0.5 - torch.special.ndtri(level)) / u.norm(dim=1, keepdim=True)
        return scatter.points(
            torch.cat([torch.stack(self._cases), scatter.candidates()[:14]]), u
        ).flatten(0, 1)
