"""A study's two acquisition functions, which score a possible run, and the search for the best.

One is a confidence bound, for a run that tightens the bounds. The other is a weighted maximin
distance, for a run that checks them. Both keep away from failed runs.
"""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from intervalprop.interval import Interval
from intervalprop.model.corners import NEAR, Corners
from intervalprop.studies.evidence import Evidence
from intervalprop.studies.outlook import Outlook
from intervalprop.studies.space import InputSpace, Rows
from intervalprop.studies.tuning import STUDY

Scores = Float[Tensor, " runs"]


class Improvement(NamedTuple):
    """How far the model lies beyond each attained end, as a share of the width.

    Axis 1 is the lower and the upper end. `bound` includes the allowance, and `estimate` does not.
    """

    estimate: Float[Tensor, "runs 2 values"]
    bound: Float[Tensor, "runs 2 values"]


class Acquisition:
    """Runs under way are taken to give what the model predicts: the kriging believer heuristic."""

    @torch.no_grad()
    def __init__(self, outlook: Outlook, pending: Rows, seed: int) -> None:
        self.outlook, self.pending = outlook, pending
        self.space, self.tried = outlook.space, outlook.evidence.tried
        self.taken = torch.cat([self.tried, pending])
        self.feasibility = Feasibility(self.space, outlook.evidence)
        self.search = EvolutionarySearch(self.space, self._allowed, seed + 1000 * len(self.taken))
        self.columns, self.emulator = self._watched(), outlook.emulator
        # The lower end is negated, so that at both ends more is further out.
        attained = outlook.attained
        ends = torch.stack([-attained.lower, attained.upper]) + outlook.loss
        self.incumbent = ends[:, self.columns]
        if len(pending):
            expected = self.emulator.predict(pending, self.columns).estimate
            self.incumbent = self.incumbent.maximum(torch.stack([-expected, expected]).amax(1))
            self.emulator = self.emulator.expecting(pending)

    def tightening(self, tolerance: float) -> Rows:
        """The best run at which a bound is out of tolerance, if there is one.

        It counts half of the allowance, since a higher attained value settles many places at once.
        """

        def confidence_bound(x: Rows) -> Scores:
            estimate, bound = self._improvement(x)
            # Positive, and in the same order. Where the bound is within tolerance the score is
            # negative, and leads the search to where it is not.
            score = ((estimate + bound) / 2).atan() + torch.pi
            return score.where(bound > tolerance, bound - tolerance).amax((1, 2))

        x, score = self.search.best(
            confidence_bound, self._predicted_extremes(), self._notable_runs()
        )
        return x if score > 0 else x[:0]

    def checking(self, slack: float = STUDY.check_margin) -> Rows:
        """A run far from all others, by preference where an output comes near one of its ends."""

        def weighted_distance(x: Rows) -> Scores:
            margin = -self._improvement(x).bound.amax((1, 2)).clamp(max=0)
            distance = self.space.distances(x, self.taken).amin(1)
            return distance * self.feasibility(x).clamp(max=1) ** 2 / (slack + margin)

        return self.search.best(weighted_distance, self.tried[:0], self._notable_runs())[0]

    def cornering(self) -> Rows:
        """A worst corner with the inputs that seem idle all high or all low, if no run is near."""
        space, schema = self.space, self.emulator.schema
        for sign, output in self._ends():
            kinds = ~schema.is_category, schema.is_category
            corners = Corners(output, sign, self.taken, space.box[0], *kinds)
            least = STUDY.corner_of_idle if corners.idle > 1 else NEAR
            x = space.ties.nearest(corners.of(space.box[0]))
            x = x[corners.beyond(Interval.point(x)).diagonal() > least]
            if len(found := x[self._allowed(x)] if len(x) else x):
                return found[-1:]
        return self.tried[:0]

    def among(self, points: Rows) -> Rows:
        """The first that may be run. They may end in inputs that only a formula names."""
        return self._runs_at(points)[:1]

    def farthest(self, points: Rows) -> Rows:
        if not len(x := self._runs_at(points)):
            return x
        return x[self.space.distances(x, self.taken).amin(1).argmax(), None]

    def _runs_at(self, points: Rows) -> Rows:
        if not len(points):
            return self.tried[:0]
        x = self.space.at(self.space.shares(points[:, : len(self.space.inputs)]))
        return x[self._allowed(x)]

    def _ends(self) -> Iterator[tuple[int, Callable[[Rows], Scores]]]:
        """Those that matter: each with its sign, and its estimate at some points."""
        channels = len(self.emulator.schema.channels)
        ends = self.outlook.extremes.estimate[0].map(lambda it: it.view(-1, channels))
        for sign, nodes in ((-1, ends.lower.argmin(0)), (1, ends.upper.argmax(0))):
            for channel, node in enumerate(nodes.tolist()):
                yield (
                    sign,
                    functools.partial(self._estimate, torch.tensor([node * channels + channel])),
                )

    def explaining(self) -> Rows:
        """Half way from a run that the model cannot predict from the others to the nearest one."""
        runs = self.outlook.emulator.surprises
        if not len(runs):
            return runs
        apart = self.space.distances(runs, self.taken)
        apart, nearest = apart.where(apart > 0, torch.inf).min(1)
        x = self.space.at(self.space.shares((runs + self.taken[nearest]) / 2))
        return x[(apart > STUDY.explained_within) & self.space.holds(runs) & self._allowed(x)][:1]

    @torch.no_grad()
    def _estimate(self, column: Tensor, x: Rows) -> Scores:
        return self.outlook.emulator.predict(x, column).estimate[:, 0]

    def allowance(self, x: Rows) -> float:
        """The greatest, as a share of the width."""
        estimate, bound = self._improvement(x)
        return float((bound - estimate).max())

    @torch.no_grad()
    def _improvement(self, x: Rows) -> Improvement:
        def beyond(lower: Tensor, upper: Tensor) -> Tensor:
            excess = torch.stack([-lower, upper], 1) - self.incumbent
            return (excess / self.outlook.widths[self.columns]).nan_to_num(0, 1e9, -1e9)

        estimate, lower, upper = self.emulator.predict(x, self.columns)
        return Improvement(beyond(estimate, estimate), beyond(lower, upper))

    def _allowed(self, x: Rows) -> Bool[Tensor, " runs"]:
        new = self.space.differ(x, self.tried, STUDY.apart)
        new &= self.space.differ(x, self.pending, STUDY.apart_from_pending)
        return new & self.space.may_run(x) & (self.feasibility(x) > STUDY.least_feasibility)

    def _watched(self) -> Int[Tensor, " values"]:
        """Of a large field, the points with the widest gaps, and as many from all over it."""
        order, half = self.outlook.gaps.amax(0).argsort(descending=True), STUDY.watched_values // 2
        widest, rest = order[:half], order[half:]
        return torch.cat([widest, rest[:: max(1, len(rest) // half)]])

    def _predicted_extremes(self) -> Rows:
        extremes = self.outlook.extremes
        found = torch.cat([extremes.safe_at, extremes.estimate_at])[:, :, self.columns]
        return self.space.at(self.space.shares(found.flatten(0, 2))).unique(dim=0)

    def _notable_runs(self) -> Rows:
        runs = self.outlook.evidence.x
        extremes = runs[self.outlook.worst_runs().flatten()].repeat(STUDY.mutants_of_extremes, 1)
        return torch.cat([extremes, runs[-STUDY.latest_runs :]])


class Feasibility:
    """A support vector machine, for the widest smooth margin between good runs and failed ones.

    Its Matérn kernel is broad, so that a few failures suffice to find the input that causes them.
    """

    def __init__(self, space: InputSpace, evidence: Evidence) -> None:
        self.space, self.runs = space, evidence.tried
        self.machine = None
        if len(evidence.failed):
            from sklearn.svm import SVC

            good = np.arange(len(self.runs)) < len(evidence.x)
            machine = SVC(C=STUDY.misclassification_cost, kernel="precomputed")
            self.machine = machine.fit(self._kernel(self.runs), good)

    def __call__(self, x: Rows) -> Scores:
        """1 or more among good runs, 0 on the frontier, and -1 or less among failed ones."""
        if self.machine is None:
            return torch.ones(len(x), dtype=x.dtype)
        return torch.from_numpy(self.machine.decision_function(self._kernel(x)))

    def _kernel(self, x: Rows) -> np.ndarray:
        apart = self.space.distances(x, self.runs) / float(self.space.varying.sum()) ** 0.5
        return ((1 + apart) * (-apart).exp()).numpy()


class EvolutionarySearch:
    """Maximises over the `allowed` runs by mutation and elitist selection. It needs no gradient."""

    def __init__(self, space: InputSpace, allowed: Callable[[Rows], Tensor], seed: int) -> None:
        self.space, self.allowed = space, allowed
        self.random = torch.Generator().manual_seed(seed)

    def best(self, score: Callable[[Rows], Scores], at: Rows, near: Rows) -> tuple[Rows, float]:
        """One run and its score, or none. It starts `at` points, `near` others, and all over."""
        x, scores = at[:0], at.new_zeros(0)
        new = torch.cat([at, self._mutated(near), self._population()])
        for _ in range(STUDY.generations):
            if len(new := new[self.allowed(new)]):
                x, scores = torch.cat([x, new]), torch.cat([scores, score(new)])
            if not len(x):
                return x, -torch.inf
            parents = x[scores.argsort(descending=True)[: STUDY.parents]]
            new = self._mutated(parents.repeat(STUDY.offspring, 1))
        return x[scores.argmax()][None], float(scores.max())

    def _population(self) -> Rows:
        """Most are drawn from little more than the box, and some from far more."""
        width = 1 + STUDY.overshoot * self._uniform(STUDY.population, 1) ** 3
        offsets = self._uniform(STUDY.population, len(self.space.low)) - 0.5
        return self.space.at(0.5 + width * offsets)

    def _mutated(self, x: Rows) -> Rows:
        """Some inputs of each are moved, by steps of every size."""
        steps = torch.randn(x.shape, generator=self.random, dtype=x.dtype)
        steps *= 10 ** (STUDY.largest_step - STUDY.step_decades * self._uniform(len(x), 1))
        chance = self._uniform(*x.shape)
        moved = (chance < self._uniform(len(x), 1)) | (chance == chance.amin(1, keepdim=True))
        return self.space.at(self.space.shares(x) + steps * moved)

    def _uniform(self, *shape: int) -> Tensor:
        return torch.rand(shape, generator=self.random, dtype=torch.float64)
