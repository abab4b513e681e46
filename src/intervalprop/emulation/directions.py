"""Many inputs that act through a few directions, as the parts of a stack do through their sum.

One or two runs an input fix the slopes, and leave too few for a curvature in each pair of inputs.
Yet at a corner of the box all those curvatures add up. Two forms give them with few parameters.
"""

import functools
import itertools
from dataclasses import dataclass

import torch
from jaxtyping import Float, Int
from torch import Tensor

from intervalprop.emulation.bayes import (
    Jacobian,
    Parameters,
    Parametric,
    Prior,
    Values,
    checked,
    descended,
    regressed,
)
from intervalprop.emulation.candidate import Candidate, FitProblem, Task, Trial
from intervalprop.emulation.linear import Ridge
from intervalprop.emulation.regressor import Features
from intervalprop.emulation.tuning import BEYOND, KRIGING
from intervalprop.emulation.tuning_of_forms import DIRECTIONS, FORMS

Powers = Int[Tensor, "terms variables"]

# The sums over the features from which `Tied` makes its terms, and the order of each in them.
_SUMS = {"slope": 1, "size": 1, "square": 2, "sized_square": 2, "spread": 2, "cube": 3}
_TERMS = [
    *itertools.combinations_with_replacement(("slope", "size"), 2),
    *[(name,) for name, order in _SUMS.items() if order > 1],
    *[("slope", *it) for it in itertools.combinations_with_replacement(("slope", "size"), 2)],
    *itertools.product(("slope", "size"), ("square",)),
    ("slope",) * 4,
]
_POWERS = torch.tensor([[term.count(name) for name in _SUMS] for term in _TERMS])
_ORDERS = _POWERS @ torch.tensor([*_SUMS.values()])
_TIED = slice(2, 2 + len(_TERMS))


@dataclass(frozen=True, eq=False)
class Tied(Parametric):
    """A plane, and curvatures that are tied to its slopes `b`, as they are in a sum of powers.

    They are products of `sum(b u)`, `sum(|b| u)`, `sum(b u^2)` and the like. The parameters are the
    level, a slope that all inputs share, the size of each term, each input's own slope, and its own
    curvature.

    Attributes:
        spans: Of each input over its size: a power of it bends in proportion to that.
        signs: Of the slopes, or less than 1 where that is in doubt.
        unit: Of the slopes, in which the terms are of the order of 1.
    """

    spans: Float[Tensor, " features"]
    signs: Float[Tensor, " features"]
    unit: float

    def values(self, theta: Parameters, u: Features) -> Values:
        sums, own = self._sums(theta, u)[0], theta[..., -u.shape[1] :] @ _curvatures(u).T
        tied = (_monomials(sums, _POWERS) @ theta[..., _TIED, None])[..., 0]
        return theta[..., :1] + self.unit * sums[..., 0] + tied + own

    def linearised(self, theta: Parameters, u: Features) -> tuple[Values, Jacobian]:
        sums, mean = self._sums(theta, u)
        of = _slopes(sums, _POWERS, theta[..., _TIED])[..., None].unbind(-2)
        squares, centred = self.spans * u * u, (self.spans * u - mean[..., None]).square()
        bends = u * (of[0] + self.signs * of[1]) + self.signs * of[4] * centred / self.spans
        bends = bends + squares * (of[2] + self.signs * of[3] + of[5] * self.spans * u)
        of_slopes, one = u + bends / self.unit, torch.ones_like(of[0])
        parts = [of_slopes @ self.spans[:, None], _monomials(sums, _POWERS), of_slopes]
        return self.values(theta, u), torch.cat([one, *parts, _curvatures(u) * one], dim=-1)

    def moments(self, theta: Parameters, whitening: Tensor, u: Features) -> tuple[Values, Values]:
        """Far out, a series is no surer than its terms are small."""
        mean, variance = super().moments(theta, whitening, u)
        sums = self._sums(theta, u)[0]
        terms = _monomials(sums, _POWERS) * theta[_TIED]
        second, higher = (terms[:, it].sum(1).square() for it in (_ORDERS == 2, _ORDERS > 2))
        doubt = DIRECTIONS.of_second**2 * second + DIRECTIONS.of_higher**2 * higher
        far = sums[:, 0].square() / (sums[:, 0].square() + BEYOND.free**2)
        return mean, variance + far.square() * doubt

    def largest(self, theta: Parameters) -> Float[Tensor, " terms"]:
        """The size at which each term would be a set share of the plane's rise to its corner."""
        sums = self._sums(theta, self.signs[None] / 2)[0][0]
        share = theta.new_tensor(DIRECTIONS.shares_at_corner)[_ORDERS - 2]
        return share * self.unit * sums[0].abs() / (_monomials(sums, _POWERS).abs() + 1e-100)

    def _sums(self, theta: Parameters, u: Features) -> tuple[Tensor, Values]:
        """Those of `_SUMS`, and the mean relative change of the inputs, weighted by their slopes.

        `spread` is about that mean, since no mean bends where all its inputs grow in proportion.
        """
        b = theta[..., _TIED.stop : -u.shape[1]] + theta[..., 1:2] * self.spans
        b, squares = b / self.unit, self.spans * u * u
        size, sized_square = b * self.signs @ u.T, b * self.signs @ squares.T
        mean = size / ((b * self.signs / self.spans).sum(-1, keepdim=True).abs() + 1e-9)
        spread, cube = sized_square - size * mean, b @ (squares * self.spans * u).T
        return torch.stack([b @ u.T, size, b @ squares.T, sized_square, spread, cube], -1), mean


def _curvatures(u: Features) -> Features:
    """With a mean of zero over evenly spread runs."""
    return u * u - 1 / 12


@dataclass(frozen=True, eq=False)
class Ridges(Parametric):
    """A polynomial in a few learnt directions. Its coefficients come first, then the directions.

    Attributes:
        powers: Of each direction, in each term.
    """

    powers: Powers

    def values(self, theta: Parameters, u: Features) -> Values:
        terms = _monomials(self._along(theta, u), self.powers)
        return (terms @ theta[..., : len(self.powers), None])[..., 0]

    def linearised(self, theta: Parameters, u: Features) -> tuple[Values, Jacobian]:
        along, sizes = self._along(theta, u), theta[..., : len(self.powers)]
        terms, slopes = _monomials(along, self.powers), _slopes(along, self.powers, sizes)
        of_directions = (slopes[..., None] * u[:, None]).flatten(-2)
        return (terms @ sizes[..., None])[..., 0], torch.cat([terms, of_directions], dim=-1)

    def _along(self, theta: Parameters, u: Features) -> Tensor:
        return u @ theta[..., len(self.powers) :].unflatten(-1, (-1, u.shape[1])).mT


def _monomials(x: Float[Tensor, "... variables"], powers: Powers) -> Float[Tensor, "... terms"]:
    table = [torch.ones_like(x)]
    for _ in range(int(powers.max())):
        table.append(table[-1] * x)
    by_variable = zip(torch.stack(table, dim=-1).unbind(-2), powers.T, strict=True)
    return functools.reduce(torch.mul, (own[..., power] for own, power in by_variable))


def _slopes(x: Float[Tensor, "... variables"], powers: Powers, sizes: Parameters) -> Tensor:
    """Of the polynomial with these coefficients, in each variable."""
    lowered = (powers - torch.eye(powers.shape[1]).to(powers)[:, None]).relu().flatten(0, 1)
    terms = _monomials(x, lowered).unflatten(-1, powers.T.shape)
    return (terms * (sizes[..., None, None, :] * powers.T.to(x))).sum(-1)


@dataclass(frozen=True)
class Directions(Candidate):
    """For a single number of many inputs, with more runs than inputs."""

    def attempt(self, problem: FitProblem, rival: Trial | None) -> Trial | None:
        tasks = [it.sorted() for it in problem.tasks(KRIGING.cutoff)]
        (runs, features), targets = tasks[0].u.shape, tasks[0].y.shape[1]
        suits = features >= DIRECTIONS.many_features and tasks[0].freedom >= FORMS.least_freedom
        left = rival.relative * rival.optimism if rival else 1.0
        if not suits or targets > 1 or runs > FORMS.most_runs or left < DIRECTIONS.least_error:
            return None
        best = min(
            map(_tied, tasks), key=lambda it: it.error() * DIRECTIONS.power_law ** all(it.task.logs)
        )
        if (
            min(best.relative, left) < DIRECTIONS.worth_a_search
            or tasks[0].freedom < features + FORMS.least_freedom
        ):
            return best
        found = min(
            (_projected(it, problem.seed) for it in tasks if not any(it.logs)), key=Trial.error
        )
        return found if found.ratio(best) < DIRECTIONS.searched_gain else best

    def beats(self, trial: Trial, rival: Trial) -> bool:
        """It is preferred, since it knows more of the corners, unless it explains too little."""
        doubt = max(1, rival.optimism / DIRECTIONS.fair_optimism) ** 0.5
        preferred = trial.fair_ratio(rival) < DIRECTIONS.preference * doubt
        return preferred and trial.relative < DIRECTIONS.most_error


def _tied(task: Task) -> Trial:
    """A term that the runs do not call for may still be as large as a series would have it."""
    features, slopes = task.u.shape[1], _plane(task)
    signs = (slopes / (DIRECTIONS.slight_slope * slopes.abs().mean() + 1e-300)).clamp(-1, 1)
    form = Tied(task.encoding.spans, signs, float(slopes.norm()) / 12**0.5 + 1e-9)
    groups = torch.cat(
        [torch.arange(_TIED.stop), _TIED.stop + torch.arange(2 * features) // features]
    )
    theta, doubt = task.u.new_zeros(2, len(groups))
    theta[_TIED.stop : -features] = slopes
    bend = (task.y[:, 0] - (task.u - task.u.mean(0)) @ slopes).square().sum() / task.freedom
    doubt[_TIED] = DIRECTIONS.doubted_term * bend.clamp(max=1) ** (_ORDERS - 1)
    first = doubt + (doubt == 0)
    doubt[_TIED] = doubt[_TIED].minimum(form.largest(theta).square())
    first[-features:] = bend / features
    most = torch.full_like(theta, FORMS.most_variance)
    most[_TIED] = most[_TIED].where(_ORDERS == 2, DIRECTIONS.most_higher * bend)
    fitted = regressed(form, theta, Prior(groups, first, doubt, most), task.u, task.y[:, 0])
    return checked("a plane with tied curvatures", fitted, task)


def _plane(task: Task) -> Float[Tensor, " features"]:
    return Ridge(task.u, task.y).fitted(FORMS.first_damping).slopes[:, 0]


def _projected(task: Task, seed: int) -> Trial:
    """A quadratic in two directions. One starts along the plane, and the other anywhere."""
    pairs = [it for it in itertools.product(range(3), repeat=2) if sum(it) <= 2]
    form, features = Ridges(torch.tensor(pairs)), task.u.shape[1]
    runs, random = (task.u, task.y[:, 0]), torch.Generator().manual_seed(seed)
    count = max(DIRECTIONS.fewest_starts, round(DIRECTIONS.starts * (features / len(task.u)) ** 2))
    starts = torch.randn(count, len(pairs) + 2 * features, generator=random).to(task.u)
    starts[:, : len(pairs)] *= 0.1
    starts[:, len(pairs) :] *= (3 / features) ** 0.5
    starts[:, pairs.index((1, 0))] = 1
    starts[:, len(pairs) : -features] = _plane(task)
    starts[:2, -features:] = task.encoding.spans * (3 / features) ** 0.5
    theta, errors = descended(form, starts, *runs, DIRECTIONS.steps, DIRECTIONS.ridge)
    theta, errors = descended(
        form,
        theta[errors.argsort()[: DIRECTIONS.finalists]],
        *runs,
        2 * DIRECTIONS.steps,
        DIRECTIONS.ridge,
    )
    groups = torch.cat([torch.arange(len(pairs)) * 0, 1 + torch.arange(2 * features) // features])
    prior = Prior(groups, torch.ones_like(theta[0]), torch.zeros_like(theta[0]))
    fitted = regressed(form, theta[errors.argmin()], prior, *runs)
    return checked("a quadratic in two directions", fitted, task)
