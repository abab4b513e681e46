"""The best design whose whole box passes."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch
from scipy import optimize
from torch import Tensor

from intervalprop.decisions import layout
from intervalprop.decisions.brief import Brief
from intervalprop.decisions.choices import Choices, Designs
from intervalprop.decisions.spaces import Space
from intervalprop.decisions.verdicts import flagged
from intervalprop.decisions.worst_cases import Goal, inputs_at, worst_of
from intervalprop.interval import Interval
from intervalprop.model.bounds import Bounds
from intervalprop.model.query import Query
from intervalprop.model.surrogate import Prediction

_ROUNDS, _DESCENTS = 10, 60
_PROBED_VALUES = 1 << 21
_STEP = 3e-4
# Kept free of each limit, so that a design still passes on a machine that rounds otherwise.
_CLEARANCE = 1e-5


class Terms(ABC):
    """For each goal, some terms `[boxes, terms]` whose greatest is about its value."""

    # Whether the last check left them as they were, as far as that could gain anything.
    is_settled = True

    def __init__(self, query: Query, goals: Sequence[Goal]) -> None:
        self.query, self.goals = query, goals

    @abstractmethod
    def __call__(self, box: Interval) -> list[Tensor]: ...

    def search(self, box: Interval) -> Bounds:
        """The model's own bounds. The terms may learn from them."""
        return self.query(box)

    def checked(self, box: Interval) -> tuple[list[Tensor], Tensor]:
        """Each goal's true value, and which boxes are flagged."""
        safe = layout.safe(bounds := self.search(box), self.query)
        return [worst_of(goal, safe).value[:, None] for goal in self.goals], flagged(bounds)


class WholeBoxes(Terms):
    """A model that bounds a box in one pass needs no stand-in."""

    def __call__(self, box: Interval) -> list[Tensor]:
        safe = layout.safe(self.query(box), self.query)
        return [worst_of(goal, safe).value[:, None] for goal in self.goals]


class Scenarios(Terms):
    """The places within a box, and on the mesh, at which worst cases were found so far.

    A search of every candidate would be too slow. Worst cases move little with the design, so a
    prediction at each known one stands in, and each search adds those that were missing.
    """

    def __init__(self, space: Space, query: Query, goals: Sequence[Goal]) -> None:
        super().__init__(query, goals)
        self._space = space
        # For each goal, rows of a column and then each input's share of the way across its range.
        size = 1 + query.schema.input_size
        self._known = [torch.zeros(0, size, dtype=torch.float64) for _ in goals]

    def search(self, box: Interval) -> Bounds:
        bounds = self.query(box)
        safe = layout.safe(bounds, self.query)
        for index, goal in enumerate(self.goals):
            column = worst_of(goal, safe).column
            at = inputs_at(goal, column, bounds, self.query)
            share = ((at - box.lower) / box.width).where(box.width > 0, 0.5).round(decimals=5)
            found = torch.cat([column[:, None], share.clamp(0, 1)], dim=1)
            self._known[index] = torch.cat([self._known[index], found]).unique(dim=0)
        known = torch.cat(self._known)
        self._columns, self._column_of = known[:, 0].long().unique(return_inverse=True)
        self._shares, self._share_of = known[:, 1:].unique(dim=0, return_inverse=True)
        return bounds

    @torch.no_grad()
    def __call__(self, box: Interval) -> list[Tensor]:
        x = box.lower[:, None] + self._shares * box.width[:, None]
        x = x.where(~self.query.schema.discrete, x.round()).flatten(0, 1)
        own = box.map(lambda end: end.repeat_interleave(len(self._shares), 0))
        predicted = self._space.predict(self._space.within(x, own)[0], self._columns)
        lower, upper = (
            end.unflatten(0, (len(box), -1))[:, self._share_of, self._column_of].split(
                [len(known) for known in self._known], dim=1
            )
            for end in self._ends(predicted)
        )
        terms = [upper[i] if goal.sign > 0 else -lower[i] for i, goal in enumerate(self.goals)]
        points = (it[:, 0].long() // len(self.query.schema.channels) for it in self._known)
        return [
            values if goal.offset is None else values + goal.offset[at]
            for values, goal, at in zip(terms, self.goals, points, strict=True)
        ]

    def _ends(self, predicted: Prediction) -> tuple[Tensor, Tensor]:
        return predicted.lower, predicted.upper


class HopefulScenarios(Scenarios):
    """The model's error counts for the design, so that no true worst case is better than these."""

    def checked(self, box: Interval) -> tuple[list[Tensor], Tensor]:
        flags = flagged(self.search(box))
        return self(box), flags

    def _ends(self, predicted: Prediction) -> tuple[Tensor, Tensor]:
        return predicted.upper, predicted.lower


def terms_for(space: Space, goals: Sequence[Goal]) -> Terms:
    query = space.fullest_query()
    if space.pointwise and query.request.worst_case:
        return Scenarios(space, query, goals)
    return WholeBoxes(space.query(), goals)


@dataclass(frozen=True)
class Merit:
    """For each design, terms of its cost, and of its excess over the limits, both of order one."""

    cost: np.ndarray
    excess: np.ndarray
    flagged: np.ndarray

    def rank(self) -> np.ndarray:
        """Less is better: first no flag, then no excess, then a low cost."""
        cost, excess = self.cost.max(1), self.excess.max(1, initial=-1.0)
        within = np.where(excess > 0, 100 + np.arcsinh(excess), np.arcsinh(cost).clip(-50, 50))
        return np.nan_to_num(within, nan=200, posinf=200) + 300 * self.flagged


class Optimiser:
    """Differential evolution finds the basin, and SLSQP its floor, both on the quick terms.

    The model's own search then checks the result, and teaches the terms what they missed.
    """

    generations = 40

    def __init__(self, brief: Brief, relief: Mapping[str, float] | None = None) -> None:
        """`relief` lets each requirement, by its text, be exceeded by so much."""
        self.choices, self._space = Choices(brief), brief.space
        self._objective = brief.objective
        scale = brief.space.scale
        # For each limit, what its goal may reach, and the size against which an excess counts.
        self._limits: list[tuple[float, float]] = []
        for it in brief.requirements:
            sizes = max(abs(limit.value) for limit in it.limits), float(scale[it.channels].max())
            size = min(filter(None, sizes), default=0.0)
            self._limits += [
                (limit.sign * limit.value + (relief or {}).get(it.text, 0), size)
                for limit in it.limits
            ]
        self.terms = self._terms(brief)
        self.origin, self.unit, self._clearance = 0.0, 1.0, _CLEARANCE

    def _terms(self, brief: Brief) -> Terms:
        return terms_for(brief.space, brief.goals)

    def best(self) -> Designs:
        axes = len(self.choices.smooth)
        if not axes:
            return self.choices.at(np.zeros((1, 0)))
        cube = torch.quasirandom.SobolEngine(axes, scramble=True, seed=0)
        population = cube.draw(min(96, 24 + 8 * axes), dtype=torch.float64).numpy()
        count = int(np.clip(_PROBED_VALUES // self.terms.query.values_per_box, 2, 8))
        probes = self.choices.at(population[:count])
        self.terms.search(self.choices.boxes(probes))
        self._measure_limits(self.choices.at(population))
        costs = self._quick(self.choices.at(population)).cost.max(1)
        self.origin, self.unit = float(np.median(costs)), float(np.std(costs)) or 1.0
        z, best, best_rank = population[0], probes[0], np.inf
        for turn in range(_ROUNDS):
            z = self._evolved(population, self.generations, turn) if turn % 3 == 0 else z
            z = self._polished(z)
            design = self._tidied(self.choices.at(z[None]))
            hoped = self._quick(design).rank()[0]
            if (found := self.checked(design).rank()[0]) < best_rank:
                best, best_rank = design, found
            if found <= hoped + 1e-4 and self.terms.is_settled:
                break
            self._clearance *= 4
        return best

    def _measure_limits(self, designs: Designs) -> None:
        """A formula that is limited by zero has no size but that of its values."""
        if all(size for _, size in self._limits):
            return
        spreads = (
            it.abs().nan_to_num(0, 0).amax(1).mean()
            for it in self.terms(self.choices.boxes(designs))
        )
        pairs = zip(self._limits, spreads, strict=False)
        self._limits = [(most, size or float(spread) or 1.0) for (most, size), spread in pairs]

    def checked(self, designs: Designs) -> Merit:
        return self._merit(designs, *self.terms.checked(self.choices.boxes(designs)), 1e-12)

    def _quick(self, designs: Designs, with_flags: bool = True) -> Merit:
        box = self.choices.boxes(designs)
        flags = torch.zeros(len(box), dtype=torch.bool)
        if with_flags:
            found = self._space.flags(box)
            flags = torch.stack(list(found.values())).any(0)
        return self._merit(designs, self.terms(box), flags, self._clearance)

    def _merit(
        self, designs: Designs, values: list[Tensor], flags: Tensor, clearance: float
    ) -> Merit:
        terms = [value.reshape(len(designs), -1).numpy() for value in values]
        shares = [(it - most) / size for it, (most, size) in zip(terms, self._limits, strict=False)]
        excess = np.concatenate([np.zeros((len(designs), 0)), *shares], axis=1) + clearance
        objective = self._objective
        if objective is None:
            cost = excess
        elif objective.output:
            cost = terms[-1]
        elif (index := objective.input) is not None:
            spread = self.choices.tolerance(designs)[:, index, None]
            cost = objective.sign * designs.nominal[:, index, None] + spread
        else:
            cost = -designs.factor
        any_case = flags.view(len(designs), -1).any(1).numpy()
        return Merit((cost - self.origin) / self.unit, excess, any_case)

    def _rank(self, z: np.ndarray) -> np.ndarray:
        return self._quick(self.choices.at(z)).rank()

    def _evolved(self, population: np.ndarray, generations: int, seed: int) -> np.ndarray:
        return optimize.differential_evolution(
            lambda z: self._rank(z.T),
            [(0, 1)] * population.shape[1],
            strategy="randtobest1bin",
            recombination=0.9,
            init=population,
            maxiter=generations,
            tol=0,
            atol=1e-6,
            polish=False,
            updating="deferred",
            vectorized=True,
            seed=seed,
        ).x

    def _polished(self, z: np.ndarray) -> np.ndarray:
        if not self.choices.smooth.any():
            return z
        end = z
        if self._quick(self.choices.at(z[None]), False).excess.max(initial=-1) > 0:
            end = self._descended(z, lambda merit: (merit.excess, merit.excess[:, :0]))
        if self._quick(self.choices.at(end[None]), False).excess.max(initial=-1) <= 0:
            end = self._descended(end, lambda merit: (merit.cost, merit.excess + 1e-7))
        # A descent knows nothing of flags, so the best may lie part of the way.
        way = z + np.linspace(0, 1, 33)[:, None] * (end - z)
        return way[self._rank(way).argmin()]

    def _descended(
        self, z: np.ndarray, pick: Callable[[Merit], tuple[np.ndarray, np.ndarray]]
    ) -> np.ndarray:
        """Minimise a ceiling on the first terms that `pick` gives, with the second at most 0."""
        smooth = self.choices.smooth
        steps = _STEP * np.eye(len(z))[smooth]

        def whole(part: np.ndarray) -> np.ndarray:
            full = z.copy()
            full[smooth] = np.clip(part, 0, 1)
            return full

        @lru_cache(maxsize=2)
        def room(point: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
            at = whole(np.array(point[:-1]))
            up, down = (at + steps).clip(0, 1), (at - steps).clip(0, 1)
            capped, held = pick(self._quick(self.choices.at(np.vstack([at, up, down])), False))
            values = np.hstack([capped, held])
            above, below = np.split(values[1:], 2)
            slopes = (above - below) / (up - down).sum(1, keepdims=True)
            under = (np.arange(values.shape[1]) < capped.shape[1]).astype(float)
            return under * point[-1] - values[0], np.vstack([-slopes, under]).T

        ceiling = pick(self._quick(self.choices.at(z[None]), False))[0].max()
        last = np.eye(len(steps) + 1)[-1]
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            found = optimize.minimize(
                lambda point: (point[-1], last),
                np.append(z[smooth], ceiling),
                jac=True,
                method="SLSQP",
                bounds=[(0, 1)] * len(steps) + [(None, None)],
                constraints={
                    "type": "ineq",
                    "fun": lambda point: room(tuple(point))[0],
                    "jac": lambda point: room(tuple(point))[1],
                },
                options={"maxiter": _DESCENTS, "ftol": 1e-8},
            )
        return whole(found.x[:-1]) if np.isfinite(found.x).all() else z

    def _tidied(self, design: Designs) -> Designs:
        """With the fewest digits that cost next to nothing, so that it passes as it is printed."""
        rank = self._quick(design).rank()[0]
        for digits in range(4, 9):
            near = self.choices.rounded(design, digits)
            if (ranks := self._quick(near).rank()).min() <= rank + 5e-4:
                return near[int(ranks.argmin())]
        return design


class Hopeful(Optimiser):
    """The best that any design could truly be, given the model's error."""

    def _terms(self, brief: Brief) -> Terms:
        return HopefulScenarios(brief.space, brief.space.fullest_query(), brief.goals)
