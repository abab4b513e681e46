"""Bounds on the probability of breaking any requirement, over all that is known only as a range."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from intervalprop.decisions.excess import ESTIMATE, POSSIBLE, SURE, Excesses
from intervalprop.decisions.given import Conditioned
from intervalprop.decisions.spaces import Space
from intervalprop.emulation.emulator import emulator_of
from intervalprop.errors import InputError
from intervalprop.interval import Interval
from intervalprop.propagation.climbing import Rows, pattern
from intervalprop.propagation.rare_events import (
    Estimate,
    Normal,
    Proposal,
    Sample,
    adapted,
    estimated,
    smoothed,
)
from intervalprop.questions.boxes import Listed
from intervalprop.questions.distributions import Distribution
from intervalprop.questions.requirements import Requirement

# A value for each column of the box, and then for each uncertain parameter of a distribution.
Cases = Float[Tensor, "cases unknowns"]
_FINAL, _SEARCHED, _CANDIDATES, _ROUNDS = 1 << 15, 1 << 10, 48, 4
# Of the spread of an excess: the blur in choosing where to start, and in the search itself.
_COARSE, _FINE = 0.25, 0.04
_STEPS, _MOST_MOVES, _GAIN = (0.5, 0.2, 0.08, 0.03, 0.01), 24, 2e-3
# For what the search of the ranges may have missed, and a parameter's rounding.
_SPARE = 1.02
# A start is followed up if it is within this of the best one's logarithm.
_RIVAL, _STARTS = 3.0, 3
_UNSUPPORTED = ("unfamiliar", "near_failure", "poor_fit")


class Chance(NamedTuple):
    """Of one box. The ends allow for the model's error and the sampling error.

    Attributes:
        reached: Some values of the ranges surely give this much.
        outside: The part of `upper` that lies where the runs do not support the model.
        worst: The case that gives `upper`.
        best: That which gives `lower`.
    """

    lower: float
    upper: float
    estimate_lower: float
    estimate_upper: float
    reached: float
    outside: float
    worst: Tensor
    best: Tensor


@dataclass(frozen=True, eq=False)
class Scatter:
    """One box, `[inputs]`, some of whose columns have `distributions`, or only `listed` values."""

    space: Space
    box: Interval
    distributions: Mapping[int, Distribution]
    listed: Listed

    @cached_property
    def parameters(self) -> list[tuple[int, str]]:
        return [(at, name) for at, it in self.distributions.items() for name in it.uncertain]

    @cached_property
    def unknowns(self) -> Interval:
        ends = [self.distributions[at].parameters[name] for at, name in self.parameters]
        return Interval.cat([self.box, Interval(*self.box.lower.new_tensor(ends).view(-1, 2).T)])

    @cached_property
    def free(self) -> list[int]:
        varying = (self.unknowns.width > 0).nonzero()[:, 0].tolist()
        return [it for it in varying if it not in self.distributions]

    @property
    def labels(self) -> list[str]:
        own = self.space.schema.input_labels
        return [*own, *(f"the {name} of {own[at]}" for at, name in self.parameters)]

    def points(self, cases: Cases, u: Normal) -> Float[Tensor, "cases samples inputs"]:
        x = cases[:, None, : len(self.box)].repeat(1, len(u), 1)
        for (at, it), own in zip(self.distributions.items(), u.T.numpy(), strict=True):
            x[..., at] = torch.from_numpy(it.at(own.clip(-12, 12), self._values(at, cases)))
        return x

    def beyond(self, cases: Cases, known: Interval) -> Float[Tensor, "cases distributions"]:
        """The probability that each input leaves a range."""
        each = (
            it.beyond(float(known.lower[at]), float(known.upper[at]), self._values(at, cases))
            for at, it in self.distributions.items()
        )
        return torch.stack([torch.as_tensor(it).flatten().expand(len(cases)) for it in each], dim=1)

    def allowed(self, cases: Cases) -> Cases:
        """Those that meet what is given, after moving them there."""
        own, size = self.unknowns, len(self.box)
        cases = cases.clamp(own.lower, own.upper)
        cases[:, :size] = cases[:, :size].where(
            ~self.space.schema.discrete, cases[:, :size].round()
        )
        for at, values in self.listed.items():
            options = cases.new_tensor(values)
            cases[:, at] = options[(cases[:, at, None] - options).abs().argmin(1)]
        x, met = self.space.within(
            cases[:, :size], self.box.map(lambda it: it.expand(len(cases), -1))
        )
        return torch.cat([x, cases[:, size:]], dim=1)[met]

    def candidates(self) -> Cases:
        own, free = self.unknowns, self.free
        unit = pattern(len(free), 1, _CANDIDATES).double() if free else own.lower.new_zeros(1, 0)
        if 0 < len(free) <= 5:
            corners = unit.new_tensor(list(itertools.product((-1, 1), repeat=len(free))))
            unit = torch.cat([unit[: 1 + 12 * len(free)], corners]).unique(dim=0)
        cases = own.centre.repeat(len(unit), 1)
        cases[:, free] += own.radius[free] * unit
        return self.allowed(cases)

    @torch.no_grad()
    def is_narrowed(self) -> bool:
        """Whether what is given rules out part of the distributions, whatever the ranges hold."""
        if not isinstance(self.space, Conditioned) or self.space.are_ties:
            return False
        cases, size = self.candidates(), len(self.box)
        if not len(cases):
            return False
        # Candidates lie on the edge of what is possible, which the model's error alone crosses.
        likely = cases.clone()
        likely[:, :size] = self.space.region(self.box, ESTIMATE).nearest(cases[:, :size])
        u, weights = Proposal.plain(len(self.distributions)).sample(_SEARCHED)
        holds = self.space.region(self.box).holds
        met = (holds(self.points(it[None], u)[0]) for it in torch.cat([likely, cases]))
        return all(_SPARE * weights[it].sum() < weights.sum() for it in met)

    def _values(self, column: int, cases: Cases) -> dict[str, object]:
        own = enumerate(self.parameters, len(self.box))
        return {name: cases[:, place, None].numpy() for place, (at, name) in own if at == column}


class Reliability:
    """The least and the greatest probability over the ranges.

    All cases share their samples, so that a pattern search can compare them. Whenever it has moved,
    the samples follow, until it stays where it is.
    """

    def __init__(self, scatter: Scatter, requirements: Sequence[Requirement]) -> None:
        if not scatter.space.predicts or scatter.space.schema.inputs != scatter.space.named.inputs:
            raise InputError("A probability needs a model of single runs, and no basis.")
        self.scatter, self.excesses = scatter, Excesses(scatter.space, requirements)
        self.known, self._dim = _known(scatter.space), len(scatter.distributions)
        self._proposals, self._starts = dict[tuple[bytes, int], Proposal](), scatter.candidates()
        self._spare = _SPARE if scatter.free else 1.0

    @cached_property
    def worst(self) -> Tensor:
        """The case of the greatest. A limit may be broken wherever it is not surely met."""
        return self._extremes(1, SURE)

    @cached_property
    def best(self) -> Tensor:
        """That of the least."""
        return self._extremes(-1, POSSIBLE)

    @torch.no_grad()
    def chance(self) -> Chance:
        worst, best = self.worst, self.best
        if not len(self._starts):
            return Chance(0.0, 1.0, 0.0, 1.0, 0.0, 0.0, worst, best)
        likely, unlikely = (
            self._followed(case, sign, ESTIMATE, []) if len(self._starts) > 1 else case
            for case, sign in ((worst, 1), (best, -1))
        )
        upper, outside = self.greatest()
        least, most = (self._estimate(it, ESTIMATE).value for it in (unlikely, likely))
        lower = self._estimate(best, POSSIBLE).lower
        reached = self._estimate(likely, POSSIBLE).lower if self.scatter.free else lower
        least, most = sorted((least, most))
        lower, upper = min(lower / self._spare, least), min(1.0, max(upper, most))
        return Chance(lower, upper, least, most, reached, outside, worst, best)

    @torch.no_grad()
    def greatest(self) -> tuple[float, float]:
        """Over all cases, as `at_most` is of one."""
        upper, outside = self.at_most(self.worst) if len(self._starts) else (1.0, 0.0)
        return min(1.0, self._spare * upper), outside

    def at_most(self, case: Tensor) -> tuple[float, float]:
        """In one case; and how much of that is for want of runs."""
        sample = self.proposal(case, SURE).sample(_FINAL, 5)
        x = self.scatter.points(case[None], sample.u)[0]
        excess, inside = self.excess(x, SURE).amax(1), self._inside(x)
        strange = self._strange(x) & inside
        beyond = float(self.outside(case[None]))
        upper = estimated(excess.where(~strange, 1.0), sample.weights * inside).upper
        return min(1.0, beyond + upper), beyond + float(sample.weights[strange].sum())

    def outside(self, cases: Cases) -> Float[Tensor, " cases"]:
        return -(-self.scatter.beyond(cases, self.known)).log1p().sum(1).expm1()

    def excess(self, x: Rows, kind: int) -> Float[Tensor, "rows limits"]:
        """What has no value counts as broken, but not surely."""
        return self.excesses.by_limit(x)[kind].nan_to_num(1e30, 1e30, -1e30)

    def proposal(self, case: Tensor, kind: int) -> Proposal:
        if (key := (case.numpy().tobytes(), kind)) not in self._proposals:
            self._proposals[key] = adapted(
                lambda u: self.excess(self.scatter.points(case[None], u)[0], kind), self._dim
            )
        return self._proposals[key]

    def blur(self, case: Tensor, sample: Sample) -> Float[Tensor, " limits"]:
        """About how much each excess changes over one standard deviation of the inputs."""
        near = self.scatter.points(
            case[None],
            sample.u[:256].repeat(2, 1)
            + 0.1
            * torch.cat(
                [sign * Proposal.plain(self._dim).sample(256, 1).u.clamp(-2, 2) for sign in (-1, 1)]
            ),
        )[0]
        change = self.excess(near, ESTIMATE).view(2, 256, -1).diff(dim=0)[0].abs()
        return (change.quantile(0.68, dim=0) / 0.2).clamp(min=1e-300)

    def _estimate(self, case: Tensor, kind: int) -> Estimate:
        sample = self.proposal(case, kind).sample(_FINAL, 5)
        x = self.scatter.points(case[None], sample.u)[0]
        counted = self._inside(x) & ~self._strange(x) if kind == POSSIBLE else 1
        return estimated(self.excess(x, kind).amax(1), sample.weights * counted)

    def _inside(self, x: Rows) -> Bool[Tensor, " rows"]:
        own = list(self.scatter.distributions)
        return self.known[own].contains(x[:, own]).all(1)

    def _strange(self, x: Rows) -> Bool[Tensor, " rows"]:
        """Where no runs support the model. A point is only asked if the box of all is flagged."""
        surrogate = self.scatter.space.surrogate
        own = Interval.point(x[:, : surrogate.schema.input_size])
        around = Space(surrogate).flags(Interval(*own.lower.aminmax(dim=0))[None])
        if not any(around.get(it, False) for it in _UNSUPPORTED):
            return torch.zeros(len(x), dtype=torch.bool)
        flags = Space(surrogate).flags(own)
        return torch.stack([flags[it] for it in _UNSUPPORTED if it in flags]).any(0)

    def _scores(self, cases: Cases, sample: Sample, kind: int, blur: Tensor) -> Tensor:
        found = []
        for part in cases.split(32):
            x = self.scatter.points(part, sample.u)
            excess = self.excess(x.flatten(0, 1), kind).unflatten(0, x.shape[:2])
            found.append(smoothed(excess, sample.weights, blur))
        scores = torch.cat(found)
        return scores.logaddexp(self.outside(cases).log()) if kind == SURE else scores

    @torch.no_grad()
    def _extremes(self, sign: int, kind: int) -> Tensor:
        own, starts = self.scatter.unknowns, self._starts
        if len(starts) <= 1:
            return starts[0] if len(starts) else own.centre
        unit = ((starts - own.lower) / own.width).nan_to_num(0)[:, self.scatter.free]
        seen = [self.proposal(starts[(unit - 0.5).norm(dim=1).argmin()], kind)]
        sample = Proposal.mixed([seen[0], Proposal.plain(self._dim)], [2, 1]).sample(_SEARCHED)
        blur = self.blur(starts[0], sample)
        scores, found = sign * self._scores(starts, sample, kind, _COARSE * blur), list[Tensor]()
        least = scores.max() - _RIVAL
        while len(found) < _STARTS and scores.max() > least:
            found.append(self._followed(starts[at := scores.argmax()], sign, kind, seen))
            for near in (unit[at], ((found[-1] - own.lower) / own.width)[self.scatter.free]):
                scores[(unit - near).abs().amax(1) < 0.45] = -torch.inf
        sample, cases = (
            Proposal.mixed(seen, [1] * len(seen)).sample(4 * _SEARCHED),
            torch.stack(found),
        )
        blur = _FINE * self.blur(found[0], sample)
        return cases[(sign * self._scores(cases, sample, kind, blur)).argmax()]

    def _followed(self, case: Tensor, sign: int, kind: int, seen: list[Proposal]) -> Tensor:
        """Adds to `seen` where the failures of each case lie."""
        for _ in range(_ROUNDS):
            if (own := self.proposal(case, kind)) not in seen:
                seen.append(own)
            mixed = Proposal.mixed([own, *seen], [len(seen), *[1] * len(seen)])
            start, case = case, self._climbed(case, sign, kind, mixed.sample(2 * _SEARCHED))
            if ((case - start).abs() <= 0.05 * self.scatter.unknowns.width).all():
                break
        return case

    def _climbed(self, case: Tensor, sign: int, kind: int, sample: Sample) -> Tensor:
        scatter, blur, moves = self.scatter, _FINE * self.blur(case, sample), 0
        axes = torch.diag(scatter.unknowns.width)[scatter.free]
        best = sign * self._scores(case[None], sample, kind, blur)[0]
        for step in _STEPS:
            while moves < _MOST_MOVES:
                near = scatter.allowed(case + step * torch.cat([axes, -axes]))
                if not len(near := near[(near != case).any(1)]):
                    break
                scores = sign * self._scores(near, sample, kind, blur)
                if (gains := scores > best + _GAIN).sum() > 1:
                    joint = scatter.allowed(case + (near[gains] - case).sum(0, keepdim=True))
                    near = torch.cat([near, joint])
                    scores = (
                        torch.cat([scores, sign * self._scores(joint, sample, kind, blur)])
                        if len(joint)
                        else scores
                    )
                if not gains.any():
                    break
                case, best, moves = near[scores.argmax()], scores.max(), moves + 1
            if (scores > best - _GAIN).all() if len(near) else True:
                break
        return case


def _known(space: Space) -> Interval:
    """The runs' range, and one mean step between runs. A box may go further before it is flagged,
    but a tail is where surprises lie. A study has itself chosen how far its runs must go."""
    known, emulator = space.supported().map(torch.clone), emulator_of(space.surrogate)
    if emulator and not emulator.content.support.of_domain:
        low, high = emulator.domain.low.cpu(), emulator.domain.high.cpu()
        step = (high - low) / emulator.runs
        known.lower[: len(low)].clamp_(min=low - step)
        known.upper[: len(low)].clamp_(max=high + step)
    return known
