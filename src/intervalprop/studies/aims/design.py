"""The best design: runs at the worst cases of the one that may be best, until none can be better.

That is the rule of StableOpt (Bogunovic et al., 2018): hope in choosing, and doubt in testing.
"""

import math
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from intervalprop import digits
from intervalprop.decisions.brief import Brief, read_brief
from intervalprop.decisions.choices import Designs
from intervalprop.decisions.optimiser import Hopeful, Merit, Optimiser
from intervalprop.decisions.reliable import ToProbability, optimiser_for
from intervalprop.decisions.spaces import Space
from intervalprop.decisions.worst_cases import worst_cases
from intervalprop.emulation.emulator import Emulator
from intervalprop.interval import Interval
from intervalprop.studies.acquisition import Acquisition
from intervalprop.studies.aims.aim import Advice, Aim, Standing
from intervalprop.studies.aims.probability import Doubt, doubt
from intervalprop.studies.space import Rows
from intervalprop.studies.tuning import STUDY


class Found(NamedTuple):
    """A design, and its cost in the objective's own unit, signed so that less is better."""

    optimiser: Optimiser
    design: Designs
    merit: Merit

    @classmethod
    def by(cls, optimiser: Optimiser) -> "Found":
        design = optimiser.best()
        return cls(optimiser, design, optimiser.checked(design))

    @property
    def box(self) -> Interval:
        return self.optimiser.choices.boxes(self.design)

    @property
    def passes(self) -> bool:
        return bool(self.merit.excess.max(initial=-1) <= 0)

    @property
    def cost(self) -> float:
        return self.optimiser.origin + self.optimiser.unit * float(self.merit.cost.max())


class BestDesign(Aim):
    """To a probability, it only learns that of the safe design: hope would take too long."""

    subject = "objective"

    def advise(self, pending: Rows) -> Advice | None:
        acquisition = Acquisition(self.outlook, pending, self.seed)
        if isinstance(self._safe.optimiser, ToProbability):
            if not self._standing.is_met and len(x := acquisition.among(self._doubt.points)):
                return Advice(x, "bound")
        elif not self._standing.is_met:
            brief = self._brief_of(acquisition.emulator) if len(pending) else self._brief
            hoped = Found.by(Hopeful(brief)) if len(pending) else self._hoped
            for found in (hoped, self._safe):
                if len(x := acquisition.among(self._cases(brief, found.box, STUDY.idle_allowance))):
                    return Advice(x, "bound")
        elif self._safe.passes:
            cases = self._cases(self._brief, self._safe.box, 0)
            if len(
                x := acquisition.among(
                    cases[self.space.differ(cases, acquisition.taken, STUDY.confirmed_near)]
                )
            ):
                return Advice(x, "check", math.inf)
        if len(x := acquisition.explaining()):
            return Advice(x, "check", math.inf)
        x = acquisition.checking()
        checks = STUDY.checks_if_flat if self.is_poor else STUDY.fewest_checks
        return Advice(x, "check", checks) if len(x) else None

    @cached_property
    def standing(self) -> Standing:
        is_met, text, ends = self._standing
        if self._safe.merit.flagged.any():
            return Standing(False, f"{text}, but its box is flagged", ends)
        return Standing(is_met, text, ends)

    @cached_property
    def _standing(self) -> Standing:
        safe, goal = self._safe, self._brief.objective
        if isinstance(safe.optimiser, ToProbability):
            ratio = self._doubt.ratio
            text = f"the best design's probability is known to a factor of {ratio:.3g}"
            return Standing(ratio <= 1 + 10 * self.tolerance, text)
        if not (hoped := self._hoped).passes and not safe.passes:
            return Standing(True, "no design can pass")
        if not safe.passes:
            return Standing(False, "no design is yet shown to pass")
        spread, least = 4 * safe.optimiser.unit, min(hoped.cost, safe.cost)
        size = max(min(abs(safe.cost), spread), STUDY.least_width * spread) if goal else 1.0
        gap, sign = (safe.cost - least) / size, goal.sign if goal else -1
        name = goal.name if goal else "the margin's share"
        text = (
            f"the best design that passes has {name} {digits.number(sign * safe.cost, 5)}, and "
            f"none can do better than {digits.number(sign * least, 5)}"
        )
        low, high = sorted((sign * least, sign * safe.cost))
        return Standing(gap <= STUDY.aim_of_design * self.tolerance, text, (low, high))

    @cached_property
    def _brief(self) -> Brief:
        return self._brief_of(self.outlook.emulator)

    def _brief_of(self, emulator: Emulator) -> Brief:
        return read_brief(Space(emulator), self.space.question)

    @cached_property
    def _safe(self) -> Found:
        return Found.by(optimiser_for(self._brief))

    @cached_property
    def _hoped(self) -> Found:
        return Found.by(Hopeful(self._brief))

    @cached_property
    def _doubt(self) -> Doubt:
        reliability = self._brief.chances(box := self._safe.box).reliability(box[0], 0)
        return doubt(reliability, reliability.worst)

    @torch.no_grad()
    def _cases(self, brief: Brief, box: Interval, least: float) -> Rows:
        """The worst cases of a design, by falling allowance as a share of the output's spread.

        Those with no more than the `least`, and those far from their limit, are left out.
        """
        query, schema = brief.space.fullest_query(), brief.space.named
        cases = worst_cases(brief.goals, box, query(box), query)
        x = torch.stack([torch.tensor(it.inputs) for it in cases] or [box.centre[0]])[: len(cases)]
        columns = torch.tensor(
            [
                (it.point or 0) * len(schema.channels) + schema.channels.index(it.output)
                for it in cases
            ],
            dtype=torch.long,
        )
        if not len(cases):
            return x
        runs = self.outlook.evidence.x
        runs = torch.cat([runs, box.centre[:1, runs.shape[1] :].expand(len(runs), -1)], dim=1)
        spread = (
            brief.space.predict(runs, columns).estimate.nan_to_num(0, 0, 0).std(0).clamp(min=1e-300)
        )
        _, lower, upper = brief.space.predict(x, columns)
        allowance = (upper - lower).diagonal() / spread
        excess: Tensor = torch.zeros_like(allowance)
        limits = [limit for it in brief.requirements for limit in it.limits]
        for at, (case, limit, goal) in enumerate(zip(cases, limits, brief.goals, strict=False)):
            offset = 0 if goal.offset is None else float(goal.offset[case.point or 0])
            excess[at] = (limit.sign * (case.bound - limit.value) + offset) / spread[at]
        order = (allowance + 3 * excess.clamp(max=0)).argsort(descending=True)
        wanted = (allowance > least) & (excess > -STUDY.far_from_limit)
        return x[order[wanted[order]]]
