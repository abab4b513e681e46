"""A study's box, with what its runs showed beyond the model."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch

from intervalprop.decisions import layout
from intervalprop.decisions.spaces import Space
from intervalprop.interval import Interval
from intervalprop.model.inference import Bounds, Query, load
from intervalprop.model.surrogate import Surrogate
from intervalprop.questions.requirements import parse_all
from intervalprop.reporting.page import Origin, Report
from intervalprop.reporting.study_summary import Step, StudySummary


def of_study(folder: Path, require: Sequence[str] | str | None, title: str | None) -> Report:
    summary, checkpoint = StudySummary.read(folder), folder / "model.ckpt"
    surrogate = load(checkpoint).surrogate
    box = Interval(*torch.tensor([[summary.lower], [summary.upper]], dtype=torch.float64))
    files = [("Model", checkpoint), ("Runs", folder / "runs.csv")]
    title = title or f"Study of {', '.join(surrogate.schema.outputs[:4])}"
    origin = Origin(title, [(role, path) for role, path in files if path.exists()], summary)
    requirements = parse_all(require, surrogate.schema)
    return Report(_Studied(surrogate, summary.steps[-1]), box, [], requirements, origin)


class _Studied(Space):
    def __init__(self, surrogate: Surrogate, last: Step) -> None:
        super().__init__(surrogate)
        self._last = last

    def query(self, **options: Any) -> Query:
        return _StudyQuery(self.surrogate, self._last, options)


class _StudyQuery(Query):
    """The extremes are those that the study reported, and a run's value is surely reached."""

    def __init__(self, surrogate: Surrogate, last: Step, options: dict[str, Any]) -> None:
        super().__init__(surrogate, **options)
        self._last = last

    def __call__(self, box: Interval) -> Bounds:
        bounds, changed = super().__call__(box), dict[str, Any]()
        for sign, end in ((-1, "lower"), (1, "upper")):
            bound, attained = (
                sign * torch.tensor([[getattr(self._last, name)]], dtype=torch.float64)
                for name in (end, f"attained_{end}")
            )
            for name, reached in ((end, bound), (f"inner_{end}", attained)):
                values = sign * layout.by_point(getattr(bounds, name), bounds, self)
                most, at = values.max(1, keepdim=True)
                values = values.scatter(1, at, most.maximum(reached)).minimum(bound)
                changed[name] = self.surrogate.schema.shape_outputs(sign * values.flatten(1))
        return dataclasses.replace(bounds, **changed)
