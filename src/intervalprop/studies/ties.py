"""The conditions on a study's inputs alone, which no run may break."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import torch
from torch import Tensor

from intervalprop.errors import InputError
from intervalprop.interval import Interval
from intervalprop.propagation.climbing import Rows
from intervalprop.propagation.region import Region
from intervalprop.questions import categories
from intervalprop.questions.conditions import Conditions
from intervalprop.questions.inputs import Category, Integers, Range
from intervalprop.questions.requirements import Requirement, Vocabulary
from intervalprop.questions.schema import Schema


class Ties:
    """Those of the conditions that can be read without any output. The others need a model."""

    def __init__(self, given: Sequence[str], inputs: Mapping[str, Range], schema: Schema) -> None:
        self._reader, self._inputs = Conditions(Vocabulary(schema)), inputs
        self.conditions = list[Requirement]()
        for text in given:
            with suppress(InputError):
                if self._reader.is_tie(found := self._reader.requirement(text)):
                    self.conditions.append(found)
        self._region = None
        if self.conditions:
            ends = torch.tensor([[it.low, it.high] for it in inputs.values()], dtype=torch.float64)
            listed = {
                at: torch.linspace(it.low, it.high, min(round(it.high - it.low) + 1, 16))
                .round()
                .tolist()
                for at, it in enumerate(inputs.values())
                if isinstance(it, Integers)
            }
            self._region = Region(self._excess, Interval(*ends.T), listed)
            if not len(self._region.points):
                texts = "; ".join(it.text for it in self.conditions)
                raise InputError(f"No input within the ranges meets {texts}. Check both.")

    @property
    def equalities(self) -> list[str]:
        return [
            it.text
            for it in self.conditions
            if len({its.value for its in it.limits}) < len(it.limits)
        ]

    def nearest(self, x: Rows) -> Rows:
        return self._region.nearest(x) if self._region else x

    def hold(self, x: Rows, slack: float) -> Tensor:
        if self._region is None or not len(x):
            return torch.ones(len(x), dtype=torch.bool)
        return self._region.holds(x, slack)

    def _excess(self, x: Rows) -> Tensor:
        values, first = {}, len(self._reader.schema.channels)
        for (name, it), column in zip(self._inputs.items(), x.T, strict=True):
            sizes = categories.numbers(it.values) if isinstance(it, Category) else None
            values[name] = Interval.point(
                x.new_tensor(sizes)[column.round().long()] if sizes else column
            )
        found = [
            limit.sign * (self._reader.formulas[at - first](values).centre - limit.value)
            for it in self.conditions
            for at in it.channels
            for limit in it.limits
        ]
        return torch.stack(found, dim=1)
