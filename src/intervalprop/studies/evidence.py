"""All that is known of the solver: the runs that gave results and those that failed."""

import dataclasses
import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop import files
from intervalprop.errors import InputError, counted
from intervalprop.questions.schema import Schema
from intervalprop.runs.provenance import Provenance
from intervalprop.runs.reading import read_failed, read_runs
from intervalprop.studies.solvers.solver import digest
from intervalprop.studies.space import InputSpace, Rows

if TYPE_CHECKING:
    from intervalprop.studies.settings import Settings

# The column that names each run's result file.
RESULTS = "results"


@dataclass(frozen=True)
class Evidence:
    """`labels` say where to find each good run. There is no `schema` before the first.

    `notes` tell the user how files of runs were read, and `provenance` is for the model to keep.
    """

    schema: Schema | None
    x: Rows
    y: Float[Tensor, "runs values"]
    labels: list[str]
    failed: Rows
    notes: tuple[str, ...] = ()
    provenance: Provenance = Provenance()

    @classmethod
    def none(cls, space: InputSpace) -> "Evidence":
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
            self.provenance + other.provenance,
        )

    def fingerprint(self) -> str:
        """Of the runs in any order."""
        rows = torch.cat([self.x, self.y], dim=1) if self.labels else self.x
        return digest("".join(sorted(digest(it.numpy().tobytes()) for it in [*rows, *self.failed])))


def read_earlier(settings: "Settings") -> Evidence:
    """From files, DataFrames or mappings of arrays. Each may lack the inputs that are exact."""
    sources, found = settings.runs, Evidence.none(settings.space)
    for number, given in enumerate(sources, start=1):
        if not isinstance(given, str | Path):
            given = files.from_memory(given, f"table {number}" if sources[1:] else "the table")
        found += _read(given, settings)
    return found


def _read(given: files.Readable, settings: "Settings") -> Evidence:
    space, outputs = settings.space, settings.outputs
    source = files.read(given, wanted=outputs).calling(list(space.inputs), by_word=False)
    path = source.path
    names = [name for name, it in space.inputs.items() if it.low < it.high or source.find(name)]
    try:
        found = read_runs(
            given, outputs, inputs=names, steps=settings.steps, status=settings.status
        )
    except InputError:
        if (runs := read_failed(source, names, outputs, RESULTS)) is None:
            raise
        failed = space.rows([space.named(space.low) | run for run in runs])
        note = f"{path.name}: no run has a result, so all are taken to have failed"
        return dataclasses.replace(
            Evidence.none(space), failed=failed[~failed.isnan().any(1)], notes=(note,)
        )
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
            "the choices there, or take those runs out of it."
        )
    labels = [f"{path.name}, good run {row + 1}" for row in range(len(x))]
    schema = dataclasses.replace(found.schema, **space.schema_fields)
    failed, outside = failed[~failed.isnan().any(1)], int((~space.holds(x)).sum())
    notes = [f"{path.name}: {counted(len(x), 'good run')}, {outside} outside the box", *found.notes]
    guesses = [f"{path.name}: {note}" for note in found.provenance.notes]
    provenance = dataclasses.replace(found.provenance, notes=guesses)
    return Evidence(schema, x, found.samples.y.lower, labels, failed, tuple(notes), provenance)


def _translated(rows: Rows, spelt: dict[str, str], schema: Schema, space: InputSpace) -> Rows:
    """A file numbers its categories in its own way."""
    runs = [space.named(space.low) for _ in rows]
    for (name, theirs), column in zip(spelt.items(), rows.T.tolist(), strict=True):
        words = schema.categories.get(theirs)
        for run, number in zip(runs, column, strict=True):
            run[name] = words[round(number)] if words and math.isfinite(number) else number
    return space.rows(runs)
