"""Quick stand-ins for the worst cases of a design, on which the optimiser works."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import torch
from torch import Tensor

from intervalprop.decisions import layout
from intervalprop.decisions.spaces import Space
from intervalprop.decisions.worst_cases import Goal, inputs_at, worst_of
from intervalprop.interval import Interval
from intervalprop.model.inference import Bounds, Query
from intervalprop.model.surrogate import Surrogate


class Terms(ABC):
    """For each goal, some terms `[boxes, terms]` whose greatest is about its value."""

    def __init__(self, query: Query, goals: Sequence[Goal]) -> None:
        self.query, self.goals = query, goals

    @abstractmethod
    def __call__(self, box: Interval) -> list[Tensor]: ...

    def search(self, box: Interval) -> Bounds:
        """The model's own bounds. The terms may learn from them."""
        return self.query(box)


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

    def __init__(self, query: Query, goals: Sequence[Goal]) -> None:
        super().__init__(query, goals)
        # For each goal, rows of a column and then each input's share of the way across its range.
        size = 1 + query.surrogate.schema.input_size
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
        surrogate = self.query.surrogate
        x = box.lower[:, None] + self._shares * box.width[:, None]
        x = x.where(~surrogate.schema.discrete, x.round()).flatten(0, 1)
        predicted = surrogate.predict(x.to(surrogate.device), self._columns.to(surrogate.device))
        lower, upper = (
            end.cpu()
            .unflatten(0, (len(box), -1))[:, self._share_of, self._column_of]
            .split([len(known) for known in self._known], dim=1)
            for end in (predicted.lower, predicted.upper)
        )
        return [upper[i] if goal.sign > 0 else -lower[i] for i, goal in enumerate(self.goals)]


def terms_for(surrogate: Surrogate, goals: Sequence[Goal]) -> Terms:
    query = Space(surrogate).fullest_query()
    if surrogate.pointwise and query.request.worst_case:
        return Scenarios(query, goals)
    return WholeBoxes(Query(surrogate), goals)
