"""What the search needs of an output: uncertain coefficients, and their map to its nodes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import torch
from jaxtyping import Float, Int
from torch import Tensor

from intervalprop.emulation.encoding import Inputs
from intervalprop.emulation.regressor import Moments, Targets
from intervalprop.emulation.tuning import SEARCH
from intervalprop.spec import Stored

Coefficients = Float[Tensor, "... coefficients"]
Values = Float[Tensor, "... nodes"]
Points = Float[Tensor, "nodes dim"]
Nodes = Tensor | slice
ALL = slice(None)


class Band(NamedTuple):
    """An estimate, and its lower and upper bound. Without a variance, all three are the same."""

    estimate: Values
    below: Values
    above: Values

    def map(self, change: Callable[[Tensor], Tensor]) -> "Band":
        if self.below is self.estimate:
            return Band(*[change(self.estimate)] * 3)
        return Band(*map(change, self))


@dataclass(frozen=True)
class Monotone(Stored):
    """The inputs of a field, all of which move each node the same way. See `monotone.py`.

    Up to the share `doubt` of the width may come from shapes that move it the other way.
    """

    start: int
    stop: int
    doubt: float


class Response(Stored, ABC):
    """One output, or one component of a field. A scalar has one node.

    Its bands are on a scale of its own, on which the runs spread by about 1.
    """

    # The output's spread, in its units.
    size: float
    monotone: Sequence[Monotone] = ()
    undamped: Sequence[list[int]] = ()

    @property
    @abstractmethod
    def nodes(self) -> int: ...

    @property
    @abstractmethod
    def coefficients(self) -> int: ...

    @abstractmethod
    def mean(self, x: Inputs) -> Targets:
        """Of the coefficients, as `moments` is."""

    @abstractmethod
    def moments(self, x: Inputs) -> Moments: ...

    @abstractmethod
    def band(self, mean: Coefficients, variance: Coefficients | None, nodes: Nodes = ALL) -> Band:
        """At the same nodes for every point."""

    @abstractmethod
    def band_of_each(
        self, mean: Targets, variance: Targets | None, nodes: Int[Tensor, "points some"]
    ) -> Band:
        """At each point's own nodes."""

    @abstractmethod
    def expecting(self, x: Inputs) -> Self:
        """As if runs at `x` had given the mean."""

    @abstractmethod
    def at_points(self, mesh: Points, points: Points) -> "Response":
        """With nodes at other `points` than those of its `mesh`."""

    @property
    @abstractmethod
    def leaders(self) -> Int[Tensor, " leaders"]:
        """Nodes, each as unlike those before it as can be, whose extremes stand for the others'."""

    @property
    def all_lead(self) -> bool:
        """Whether the leaders' extremes are those of every node."""
        return len(self.leaders) == self.nodes

    def without_unseen(self) -> Self:
        """With no allowance for shapes that no input field took; itself if it has none."""
        return self

    def physical(self, values: Values, nodes: Nodes = ALL) -> Values:
        """From its own scale to the output's units."""
        return self.size * values

    def centred(
        self, mean: Float[Tensor, "boxes points coefficients"]
    ) -> tuple[Tensor, Callable[[slice], Tensor | float]]:
        """Coefficients whose band is quicker to take, and what to add to it at some nodes."""
        return mean, lambda _: 0.0

    def predict(self, x: Inputs, nodes: Nodes = ALL) -> Float[Tensor, "3 points nodes"]:
        """The estimate, and its lower and upper bound."""
        return self.physical(torch.stack(self.band(*self.moments(x), nodes)), nodes)


def greatest(parts: Float[Tensor, "... parts"]) -> Float[Tensor, "..."]:
    """Its slope is that of a rounded kink, along which a search can go."""
    top = parts.amax(-1)
    if not parts.requires_grad:
        return top
    rounded = SEARCH.rounded_kink * (parts / SEARCH.rounded_kink).logsumexp(-1)
    return rounded + (top - rounded).detach()
