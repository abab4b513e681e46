"""Many related scalar outputs, which share one fit as the nodes of a field do."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor

from intervalprop.emulation.assessment import Assessed, Fit, of_each_node
from intervalprop.emulation.channel import Channel
from intervalprop.emulation.reduction import Rescaled, Results
from intervalprop.emulation.regressor import Features
from intervalprop.emulation.sketch import Sketch
from intervalprop.emulation.tuning_of_forms import SHARING

Columns = Int[Tensor, " outputs"]


class Shared(NamedTuple):
    """Of some outputs. The model's nodes are they, and the other fields have an entry for each."""

    assessed: Assessed
    fits: list[Fit]
    plotted: Float[Tensor, "outputs 4 samples"]
    spreads: list[float]


class Outputs:
    """The `models` so far, and the `columns` that each gives of so many."""

    def __init__(self, count: int) -> None:
        self.count, self.models, self.columns = count, list[Assessed](), list[list[int]]()
        self._known: dict[int, tuple[Fit, Tensor, float]] = {}

    def add(self, columns: list[int], found: Shared) -> None:
        self.models.append(found.assessed)
        self.columns.append(columns)
        self._known |= dict(zip(columns, zip(*found[1:], strict=True), strict=True))

    @property
    def left(self) -> list[int]:
        return [it for it in range(self.count) if it not in self._known]

    @property
    def each(self) -> list[tuple[Fit, Tensor, float]]:
        return [self._known[it] for it in range(self.count)]


def groups(y: Results, u: Features) -> list[Columns]:
    """The columns that are to share fits. Any others are fitted alone.

    Outputs are related if a few principal components hold them all. A group's outputs are about
    equally hard to predict, since a shared fit passes the errors of each on to the others.
    """
    if y.shape[1] < SHARING.fewest_outputs:
        return []
    rows = slice(None, None, 1 + len(y) // SHARING.sampled_runs)
    y, sketch = y[rows], Sketch(u[rows])
    energy = torch.linalg.svdvals(standard := _standardised(y)).square()
    rank = 1 + int((energy.cumsum(0) < SHARING.held * energy.sum()).sum())
    if y.shape[1] < SHARING.outputs_per_component * rank:
        return []
    plain, sign = sketch.errors(standard), (y.amin(0) > 0).long() - (y.amax(0) < 0).long()
    logged = sketch.errors(_standardised(y.abs().where(sign != 0, 1).log()))
    sign *= logged < SHARING.logarithm_gain * plain
    level = torch.bucketize(logged.where(sign != 0, plain), y.new_tensor(SHARING.errors))
    kinds = 3 * level + sign
    found = [(kinds == kind).nonzero()[:, 0] for kind in kinds.unique()]
    return [it for it in found if len(it) >= SHARING.fewest_in_group]


def shared(names: list[str], y: Results, fit: Callable[[Results], Assessed]) -> Shared:
    """Each output counts alike in the fit, whatever its units."""
    scale = _spread(y)
    found = fit(y / scale)
    assert isinstance(found.response, Channel)
    channel = dataclasses.replace(found.response, link=Rescaled(found.response.link, scale))
    found = found._replace(response=channel)
    words = f"{found.fit.model} that {len(names)} outputs share"
    return Shared(*of_each_node(found, names, y, words), scale.tolist())


def _spread(y: Results) -> Float[Tensor, " outputs"]:
    """Or the size of a constant, whose rounding is then negligible."""
    spread = y.std(0, correction=0).where((y != y[0]).any(0), y[0].abs())
    return spread.where(spread > 0, 1)


def _standardised(y: Results) -> Results:
    return (y - y.mean(0)) / _spread(y)
