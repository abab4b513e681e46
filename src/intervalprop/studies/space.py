"""The inputs of a study. Inside the package a run is a row of numbers, as a model takes it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop.decisions.brief import TOLERANCE
from intervalprop.errors import InputError
from intervalprop.files import names, units
from intervalprop.interval import Interval
from intervalprop.questions.inputs import Category, Input, Integers, Known, Range, read_input
from intervalprop.questions.question import Question
from intervalprop.questions.schema import Schema
from intervalprop.studies.ties import Ties
from intervalprop.studies.tuning import STUDY

Rows = Float[Tensor, "runs inputs"]

_DECADES = 30


class InputSpace:
    """`inputs` go to the solver. The `extras` are for the question's formulas alone."""

    def __init__(self, question: Question, extras: Sequence[str] = ()) -> None:
        self.question, self.given = question, _read(question)
        own = {name: it for name, it in self.given.items() if name not in extras}
        self.inputs = {
            name: _far(it) if self.is_of_chance else it.covered for name, it in own.items()
        }
        self.extras = {name: self.given[name].covered for name in extras}
        ends = [[it.low, it.high] for it in self.inputs.values()]
        self.low, self.high = torch.tensor(ends, dtype=torch.float64).reshape(-1, 2).T
        self.varying = self.high > self.low
        if not self.varying.any():
            raise InputError("Every input is exact. Give at least one a range, such as [1, 2].")
        with question.blamed():
            self.ties = Ties(question.given, self.inputs, question.labelled(self.schema([" "])))
        # The initial design keeps to where a distribution is likely.
        likely = [[it.covered.low, it.covered.high] for it in own.values()]
        self.core = Interval(*self.shares(self.low.new_tensor(likely).T))

    @property
    def is_of_chance(self) -> bool:
        """Whether the question asks for a probability."""
        return bool(self.question.require) and any(it.distribution for it in self.given.values())

    @property
    def is_design(self) -> bool:
        """Whether the question asks for a design, and so not for a verdict on the whole box."""
        question = self.question
        chosen = any(it.chosen for it in self.given.values())
        widened = (question.maximise or "").strip().lower() in TOLERANCE
        return bool(question.require or question.minimise or question.maximise) and (
            chosen or widened
        )

    @property
    def notes(self) -> list[str]:
        return [
            f"{name} is not given to the solver. Only the formulas use it." for name in self.extras
        ]

    @property
    def box(self) -> Interval:
        return Interval(self.low[None], self.high[None])

    @property
    def schema_fields(self) -> dict[str, Any]:
        """Those of a model's `Schema` that describe the inputs."""
        named = {name: it for name, it in self.inputs.items() if isinstance(it, Category)}
        return {
            "inputs": dict.fromkeys(self.inputs, ()),
            "integers": [name for name, it in self.inputs.items() if type(it) is Integers],
            "categories": {name: list(map(str, it.values)) for name, it in named.items()},
        }

    def schema(self, outputs: list[str]) -> Schema:
        """That of a model with these scalar outputs."""
        fields = self.schema_fields
        return Schema(fields.pop("inputs"), outputs, (), None, torch.zeros(1, 0), **fields)

    @property
    def size(self) -> float:
        """How many different runs there are."""
        counts = (
            it.high - it.low + 1 if isinstance(it, Integers) or it.low == it.high else math.inf
            for it in self.inputs.values()
        )
        return math.prod(counts)

    def at(self, shares: Rows) -> Rows:
        """Runs from points of the unit cube, moved onto the ties if they can be."""
        columns = zip(self.inputs.values(), shares.clamp(0, 1).T, strict=True)
        return self.ties.nearest(torch.stack([it.at(share) for it, share in columns], dim=1))

    def shares(self, x: Rows) -> Rows:
        return (x - self.low) / (self.high - self.low).where(self.varying, 1)

    def distances(self, x: Rows, others: Rows) -> Float[Tensor, "runs others"]:
        """In the unit cube, where any two values of a category are equally far apart."""
        named = torch.tensor([isinstance(it, Category) for it in self.inputs.values()])
        a, b = self.shares(x), self.shares(others)
        exact = "donot_use_mm_for_euclid_dist"
        if not named.any():
            return torch.cdist(a, b, compute_mode=exact)
        apart = torch.cdist(a[:, ~named], b[:, ~named], compute_mode=exact)
        return (apart.square() + (a[:, None, named] != b[:, named]).sum(2)).sqrt()

    def differ(self, x: Rows, others: Rows, distance: float) -> Tensor:
        """Which runs are farther than this from all `others`.

        Near the small end of a range over decades, runs are far apart by their ratio.
        """
        if not len(others):
            return torch.ones(len(x), dtype=torch.bool)
        apart, wide = self.distances(x, others), (self.low > 0) & (self.high > _DECADES * self.low)
        if wide.any():
            a, b = (
                it[:, wide].clamp(min=1e-300).log() / (self.high / self.low)[wide].log()
                for it in (x, others)
            )
            apart = apart.maximum((a[:, None] - b).abs().amax(2))
        return (apart > distance).all(1)

    def holds(self, x: Rows) -> Tensor:
        slack = 1e-9 * (self.high - self.low).where(self.varying, self.high.abs())
        inside = ((x >= self.low - slack) & (x <= self.high + slack)).all(1)
        return inside & self.ties.hold(x, STUDY.tie_slack)

    def may_run(self, x: Rows) -> Tensor:
        return self.ties.hold(x, 1e-8)

    def named(self, row: Tensor) -> dict[str, Any]:
        pairs = zip(self.inputs.items(), row.tolist(), strict=True)
        return {name: it.value(number) for (name, it), number in pairs}

    def rows(self, runs: Sequence[Mapping[str, Any]]) -> Rows:
        numbers = [[it.number(run[name]) for name, it in self.inputs.items()] for run in runs]
        return torch.tensor(numbers, dtype=torch.float64).reshape(len(runs), len(self.inputs))


def _far(given: Input) -> Range:
    """With the far tails of a distribution."""
    if not (law := given.distribution):
        return given.covered
    return Range(*law.span(STUDY.sigmas))


def _read(question: Question) -> dict[str, Input]:
    entries = question.inputs or {}
    with question.blamed():
        whole = {name: names.find(name, entries) for name in question.integers}
        if unknown := [name for name, found in whole.items() if not found]:
            raise InputError(f"`integers` names {unknown[0]!r}, which is not among the `inputs`.")
        stated = {names.find(name, entries): unit for name, unit in question.units.items()}
        return {
            name: read_input(
                entry, Known(name, stated.get(name) or units.split(name)[1], name in whole.values())
            )
            for name, entry in entries.items()
        }
