"""All that is known of the solver: the runs that gave results, and those that failed."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop import files
from intervalprop.errors import InputError, counted
from intervalprop.model.schema import Schema
from intervalprop.studies.space import Rows, Space


@dataclass(frozen=True)
class Evidence:
    """`labels` say where to find each good run. There is no `schema` before the first."""

    schema: Schema | None
    x: Rows
    y: Float[Tensor, "runs values"]
    labels: list[str]
    failed: Rows
    notes: tuple[str, ...] = ()

    @classmethod
    def none(cls, space: Space) -> "Evidence":
        return cls(None, space.rows([]), torch.zeros(0, 0), [], space.rows([]))

    @classmethod
    def read(cls, paths: Sequence[Path], space: Space, outputs: list[str]) -> "Evidence":
        """From files of runs, which may lack the inputs that are exact."""
        return sum((_in_file(path, space, outputs) for path in paths), cls.none(space))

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


def _in_file(path: Path, space: Space, outputs: list[str]) -> Evidence:
    # This brings in Lightning, which a study without such files need not wait for.
    from intervalprop.data.screening import read_runs

    source = files.read(path).calling(list(space.inputs), by_word=False)
    names = [name for name, it in space.inputs.items() if it.low < it.high or source.find(name)]
    found = read_runs(path, outputs, inputs=names)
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


def _translated(rows: Rows, spelt: dict[str, str], schema: Schema, space: Space) -> Rows:
    """A file numbers its categories in its own way."""
    runs = [space.named(space.low) for _ in rows]
    for (name, theirs), column in zip(spelt.items(), rows.T.tolist(), strict=True):
        words = schema.categories.get(theirs)
        for run, number in zip(runs, column, strict=True):
            run[name] = words[round(number)] if words and math.isfinite(number) else number
    return space.rows(runs)
