"""What a study leaves in its folder besides its model, and the question that it answers."""

import dataclasses
import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from intervalprop.atomic import replacing
from intervalprop.decisions import layout
from intervalprop.decisions.posing import Posed
from intervalprop.decisions.spaces import Space
from intervalprop.errors import InputError
from intervalprop.interval import Interval
from intervalprop.model.bounds import Bounds
from intervalprop.model.flags import STALE
from intervalprop.model.query import Query
from intervalprop.model.surrogate import Surrogate
from intervalprop.questions.boxes import Ranges
from intervalprop.questions.formula import named_in
from intervalprop.questions.question import Question

NAME = "summary.json"
STUDY, EARLIER = "Study", "Earlier runs"


@dataclass(frozen=True)
class Step:
    """The state after some runs. Each list is by channel; for a field, its extreme over the mesh.

    `lower` and `upper` include the allowance, and real runs reached the `attained` values.
    The `answer` to the question lies between two ends.
    """

    runs: int
    lower: list[float]
    upper: list[float]
    attained_lower: list[float]
    attained_upper: list[float]
    answer: list[float] | None = None


@dataclass(frozen=True)
class StudySummary:
    """A study, finished or not.

    Attributes:
        lower: The box, as the model takes it.
        upper: Its other corner.
        solver: The command or the function, in words.
        converged: Whether the tolerance was met.
        ending: Why it stopped, in a sentence or two.
        tolerance: As a share of each range's width.
        runs: How many gave results.
        failures: For each run that failed, its name and the cause.
        steps: One for each fit, the last being that of the model in the folder.
        require: The requirements on the whole box.
        extras: The range of each input that only a formula names.
        files: The role, the path and the SHA-256 of each of the user's files.
        versions: Those of the solver, if the study's file says how to get them.
        document: The part, its revision, the author and the checker, as far as they are given.
        reading: Stands for the outputs, and the options with which they were read.
        ledger: Stands for the runs that the model has seen.
        stale: Whether the runs have changed since. This and the next are found on reading.
        changed: The files that have.
        given: The question's conditions.
        distributions: By input, as a table of boxes takes them.
        allowed_probability: As in the question.
        subject: What the steps' answers are of; empty if the study was of the ranges.
        asked: Stands for the whole question.
    """

    lower: list[float]
    upper: list[float]
    solver: str
    converged: bool
    ending: str
    tolerance: float
    runs: int
    failures: list[str]
    steps: list[Step]
    require: list[str] = field(default_factory=list)
    extras: dict[str, Any] = field(default_factory=dict)
    files: list[list[str]] = field(default_factory=list)
    versions: list[str] = field(default_factory=list)
    document: dict[str, str] = field(default_factory=dict)
    reading: str = ""
    ledger: str = ""
    stale: bool = False
    changed: list[str] = field(default_factory=list)
    given: list[str] = field(default_factory=list)
    distributions: dict[str, str] = field(default_factory=dict)
    allowed_probability: float | None = None
    subject: str = ""
    asked: str = ""

    @property
    def path(self) -> Path | None:
        """That of the study's file, beside which its masks lie."""
        return next((Path(path) for role, path, _ in self.files if role == STUDY), None)

    def write(self, folder: Path) -> None:
        with replacing(folder / NAME) as scratch:
            scratch.write_text(json.dumps(asdict(self), indent=1) + "\n", encoding="utf-8")

    @classmethod
    def read(cls, folder: Path) -> "StudySummary":
        try:
            stored = json.loads((folder / NAME).read_text(encoding="utf-8"))
            return cls(**stored | {"steps": [Step(**step) for step in stored["steps"]]})
        except (FileNotFoundError, ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{folder} has no readable {NAME}, so it is not the folder of a study that got as "
                "far as a model. Run `intervalprop study` on it, or give a checkpoint and boxes."
            ) from error


def pose_study(
    surrogate: Surrogate,
    summary: StudySummary,
    require: str | Sequence[str] | None = None,
    **document: Any,
) -> Posed:
    """The study's own box and requirements, and these besides."""
    schema, inputs = surrogate.schema, dict[str, Any]()
    for name, low, high in zip(schema.input_labels, summary.lower, summary.upper, strict=True):
        values = schema.categories.get(name)
        inputs[name] = {"values": values[round(low) : round(high) + 1]} if values else [low, high]
    question = Question(
        require=summary.require,
        document=summary.document,
        path=summary.path,
        given=summary.given,
        allowed_probability=summary.allowed_probability,
    ).adding({"require": require} | document)
    named = named_in(question.formulas, [*schema.outputs, *inputs, *summary.extras])
    inputs |= {name: entry for name, entry in summary.extras.items() if name in named}
    inputs |= {name: it for name, it in summary.distributions.items() if name in inputs}
    boxes = Ranges(question.adding({"inputs": inputs}))
    return Posed(_Studied(surrogate, summary), boxes)


class _Studied(Space):
    def __init__(self, surrogate: Surrogate, summary: StudySummary) -> None:
        super().__init__(surrogate)
        self._summary = summary

    def query(self, **options: Any) -> Query:
        return _StudyQuery(self.surrogate, self._summary, options)

    def flags(self, box: Interval) -> dict[str, Tensor]:
        stale = {STALE: torch.ones(len(box), dtype=torch.bool)} if self._summary.stale else {}
        return super().flags(box) | stale


class _StudyQuery(Query):
    """The extremes are those that the study reported, and a run's value is surely reached."""

    def __init__(
        self, surrogate: Surrogate, summary: StudySummary, options: dict[str, Any]
    ) -> None:
        super().__init__(surrogate, **options)
        self._last, self._stale = summary.steps[-1], summary.stale
        # Otherwise the study's ranges are of another set than the box.
        self._is_plain = not (summary.given or summary.distributions)

    def __call__(self, box: Interval) -> Bounds:
        bounds, changed = super().__call__(box), dict[str, Any]()
        for sign, end in ((-1, "lower"), (1, "upper")) if self._is_plain else ():
            bound, attained = (
                sign * torch.tensor([[getattr(self._last, name)]], dtype=torch.float64)
                for name in (end, f"attained_{end}")
            )
            for name, reached in ((end, bound), (f"inner_{end}", attained)):
                values = sign * layout.by_point(getattr(bounds, name), bounds, self)
                most, at = values.max(1, keepdim=True)
                values = values.scatter(1, at, most.maximum(reached)).minimum(bound)
                changed[name] = self.surrogate.schema.shape_outputs(sign * values.flatten(1))
        stale = {STALE: torch.ones_like(bounds.flags["crossed"])} if self._stale else {}
        return dataclasses.replace(bounds, flags=bounds.flags | stale, **changed)
