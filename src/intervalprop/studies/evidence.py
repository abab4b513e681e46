"""All that is known of the solver: the runs that gave results and those that failed."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop import files
from intervalprop.errors import InputError, counted
from intervalprop.questions.schema import Schema
from intervalprop.studies.space import Rows, Space

# The column that names each run's result file.
RESULTS = "results"


@dataclass(frozen=True)
class Evidence:
    """`labels` say where to find each good run. There is no `schema` before the first.

    `notes` tell the user how files of runs were read.
    """

    schema: Schema | None
    x: Rows
    y: Float[Tensor, "runs values"]
    labels: list[str]
    failed: Rows
    notes: tuple[str, ...] = ()

    @classmethod
    def none(cls, space: Space) -> "Evidence":
        return cls(None, space.rows([]), torch.zeros(0, 0), [], space.rows([]))

    @property
    def tried(self) -> Rows:
        return torch.cat([self.x, self.failed])

    def __add__(self, other: "Evidence") -> "Evidence":
        if self.schema and other.schema:
            self.schema.check_same(other.schema)
        y = torch.cat([self.y, other.y]) if self.labels and other.labels else None
        return Evidence(
            self.schema or other.schema,
            torch.cat([self.x, other.x]),
            (self.y if self.labels else other.y) if y is None else y,
            self.labels + other.labels,
            torch.cat([self.failed, other.failed]),
            self.notes + other.notes,
        )


def read_earlier(paths: Sequence[Path], space: Space, outputs: list[str]) -> Evidence:
    """A file may lack the inputs that are exact."""
    return sum((_in_file(path, space, outputs) for path in paths), Evidence.none(space))


def _in_file(path: Path, space: Space, outputs: list[str]) -> Evidence:
    # This brings in Lightning, which a study without such files need not wait for.
    from intervalprop.runs.reading import read_runs

    source = files.read(path).calling(list(space.inputs), by_word=False)
    names = [name for name, it in space.inputs.items() if it.low < it.high or source.find(name)]
    try:
        found = read_runs(path, outputs, inputs=names)
    except InputError:
        if (failed := _all_failed(source, names, outputs, space)) is None:
            raise
        note = f"{path.name}: no run has a result, so all are taken to have failed"
        return dataclasses.replace(Evidence.none(space), failed=failed, notes=(note,))
    if not found.samples.exact or found.schema.has_arrays:
        raise InputError(f"{path} holds intervals or arrays as inputs. A study needs single runs.")
    x, failed = (
        _translated(rows, dict(zip(names, found.schema.inputs, strict=True)), found.schema, space)
        for rows in (found.samples.x.lower, found.failed)
    )
    if (unknown := x.isnan().any(0)).any():
        name = list(space.inputs)[int(unknown.int().argmax())]
        raise InputError(
            f"{path} has a value of {name} that the study's `inputs` do not allow for. Add it to "
            "the choices there, or take those runs out of the file."
        )
    labels = [f"{path.name}, good run {row + 1}" for row in range(len(x))]
    schema = dataclasses.replace(found.schema, **space.schema_fields)
    failed, outside = failed[~failed.isnan().any(1)], int((~space.holds(x)).sum())
    notes = [f"{path.name}: {counted(len(x), 'good run')}, {outside} outside the box", *found.notes]
    return Evidence(schema, x, found.samples.y.lower, labels, failed, tuple(notes))


def _all_failed(
    source: files.Source, inputs: list[str], outputs: list[str], space: Space
) -> Rows | None:
    """The runs of a table none of which has a result, as a batch of one may well be."""
    source = source.calling(outputs, by_word=False)
    blank = outputs if all(map(source.find, outputs)) else [RESULTS]
    columns = {name: found for name in [*inputs, *blank] if (found := source.find(name))}
    if len(columns) < len(inputs) + len(blank):
        return None
    survey = source.survey(columns.values())
    if survey.problems or any(it.lower.ndim > 1 for it in survey.variables.values()):
        return None
    numbers = {name: survey.variables[column].lower for name, column in columns.items()}
    if np.isfinite([numbers[name] for name in blank]).all(0).any():
        return None
    runs = [space.named(space.low) for _ in numbers[blank[0]]]
    for name in inputs:
        words = survey.words.get(columns[name], [""] * len(runs))
        for run, word, number in zip(runs, words, numbers[name].tolist(), strict=True):
            run[name] = word or number
    if blank == [RESULTS] and any(survey.words.get(columns[RESULTS], [])):
        return None
    rows = space.rows(runs)
    return rows[~rows.isnan().any(1)]


def _translated(rows: Rows, spelt: dict[str, str], schema: Schema, space: Space) -> Rows:
    """A file numbers its categories in its own way."""
    runs = [space.named(space.low) for _ in rows]
    for (name, theirs), column in zip(spelt.items(), rows.T.tolist(), strict=True):
        words = schema.categories.get(theirs)
        for run, number in zip(runs, column, strict=True):
            run[name] = words[round(number)] if words and math.isfinite(number) else number
    return space.rows(runs)
