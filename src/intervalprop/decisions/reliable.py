"""The best design whose probability of breaking a requirement is within what is allowed."""

import math
from collections.abc import Mapping

import torch
from torch import Tensor

from intervalprop.decisions.brief import Brief
from intervalprop.decisions.excess import SURE
from intervalprop.decisions.optimiser import Optimiser, Terms, terms_for
from intervalprop.decisions.probabilities import Scatter
from intervalprop.interval import Interval
from intervalprop.model.bounds import Bounds
from intervalprop.propagation.rare_events import Proposal, smoothed

_SAMPLES, _BLUR, _MOST_CASES = 256, 0.2, 3
# The checked bound has a sampling error of its own, so the quick terms aim this far below.
_CLEARANCE = 0.02


class LogOdds(Terms):
    """One term: the logarithm of the probability over that which is allowed. Then the objective.

    All designs share a few samples, which lie where the checked designs failed, and the worst cases
    of those. The term is shifted to agree with the last check.
    """

    def __init__(self, brief: Brief) -> None:
        self._brief, self._objective = brief, terms_for(brief.space, brief.goals[-1:])
        super().__init__(self._objective.query, brief.goals)
        self._shares, self._proposals, self._shift = list[Tensor](), list[Proposal](), 0.0

    def search(self, box: Interval) -> Bounds:
        if not self._shares:
            self._learn(box[:1])
        return self._objective.search(box)

    def checked(self, box: Interval) -> tuple[list[Tensor], Tensor]:
        values, flags = self._objective.checked(box)
        hoped, odds = float(self._odds(box).max()), max(map(self._learn, box.split(1)))
        self._shift += odds + _CLEARANCE - float(self._odds(box).max())
        self.is_settled = odds > hoped - 2 * _CLEARANCE
        return [box.lower.new_full((len(box), 1), odds), *values], flags

    def __call__(self, box: Interval) -> list[Tensor]:
        return [self._odds(box), *self._objective(box)]

    def _learn(self, box: Interval) -> float:
        chances = self._brief.chances(box)
        self._last = last = chances.reliability(box[0], 0)
        upper, worst = last.greatest()[0], last.worst
        own = last.scatter.unknowns
        share = ((worst - own.lower) / own.width).nan_to_num(0.5)
        others = (it for it in self._shares if (it - share).abs().max() > 0.1)
        self._shares = [share, *others][:_MOST_CASES]
        self._proposals = [last.proposal(worst, SURE), *self._proposals][:_MOST_CASES]
        weights = [0.4**it for it in range(len(self._proposals))]
        self._sample = Proposal.mixed(self._proposals, weights).sample(_SAMPLES)
        self._blur = _BLUR * last.blur(worst, self._sample)
        return math.log(max(upper, 1e-300) / (chances.allowed or 1))

    @torch.no_grad()
    def _odds(self, box: Interval) -> Tensor:
        """With every choice of a mean as a parameter, so that all designs are cases of one."""
        anchor, brief = self._last.scatter, self._brief
        laws = {at: brief.inputs[at].distribution for at in anchor.distributions}
        scatter = Scatter(anchor.space, anchor.box, {k: it for k, it in laws.items() if it}, {})
        shares, size = torch.stack(self._shares), len(anchor.box)
        x = (box.lower[:, None] + shares[:, :size] * box.width[:, None]).flatten(0, 1)
        own = box.map(lambda end: end.repeat_interleave(len(shares), 0))
        x = brief.space.within(x.where(~brief.space.schema.discrete, x.round()), own)[0]
        known = (anchor.unknowns.lower + shares * anchor.unknowns.width).repeat(len(box), 1)
        values = dict(zip(anchor.parameters, known.T[size:], strict=True))
        more = [values.get(it, own.centre[:, it[0]])[:, None] for it in scatter.parameters]
        cases = torch.cat([x, *more], dim=1)
        points = scatter.points(cases, self._sample.u)
        excess = self._last.excess(points.flatten(0, 1), SURE).unflatten(0, points.shape[:2])
        scores = smoothed(excess, self._sample.weights, self._blur)
        scores = scores.logaddexp(scatter.beyond(cases, self._last.known).sum(1).log())
        allowed = math.log(brief.question.allowed_probability or 1)
        return (scores - allowed + self._shift).view(len(box), -1)


class ToProbability(Optimiser):
    generations = 10

    def __init__(self, brief: Brief, relief: Mapping[str, float] | None = None) -> None:
        super().__init__(brief, relief)
        self._limits = [(0.0, 10.0)]

    def _terms(self, brief: Brief) -> Terms:
        return LogOdds(brief)


def optimiser_for(brief: Brief, relief: Mapping[str, float] | None = None) -> Optimiser:
    by_chance = brief.question.allowed_probability is not None and brief.requirements
    is_scattered = any(it.distribution for it in brief.inputs)
    return (ToProbability if by_chance and is_scattered else Optimiser)(brief, relief)
