"""Runs as a solver left them."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop import files
from intervalprop.data import grids
from intervalprop.data.module import DataModule
from intervalprop.data.samples import Samples, Splits
from intervalprop.data.selection import Names, select, spelt
from intervalprop.errors import InputError
from intervalprop.files.source import stated_units
from intervalprop.model.columns import join_inputs, join_outputs, read_held_out
from intervalprop.model.schema import Schema


@dataclass(frozen=True)
class RunSet:
    """The good runs, the inputs of those that failed, and what to tell the user about the file."""

    schema: Schema
    samples: Samples
    failed: Float[Tensor, "runs inputs"]
    notes: list[str]


def read_runs(
    path: str | Path,
    outputs: Names | None,
    inputs: Names | None = None,
    coordinates: str | None = None,
    channel_axis: int | None = None,
    integers: Sequence[str] = (),
    encoding: str | None = None,
) -> RunSet:
    source = files.read(path)
    xs, ys = select(source, inputs, outputs, [grids.held_in(source, coordinates)])
    shape = ys[0].lower.shape[1:] if math.prod(ys[0].lower.shape[1:]) > 1 else ()
    axis, mesh = grids.locate(source, shape, coordinates, channel_axis) if shape else grids.SCALARS
    schema = Schema(
        {variable.name: variable.lower.shape[1:] for variable in xs},
        [variable.name for variable in ys],
        shape,
        axis,
        torch.tensor(mesh.points, dtype=torch.float64),
        coordinate_names=mesh.names,
        units=stated_units([variable.name for variable in xs + ys], xs + ys),
        coordinate_units=mesh.units,
        integers=spelt(list(integers), source),
    )
    x, y = join_inputs(xs, schema, source), join_outputs(ys, schema, source)
    notes = [f"Inputs: {', '.join(schema.inputs)}", f"Outputs: {', '.join(schema.outputs)}"]
    return RunSet(schema, Samples(x, y, all(v.exact for v in xs + ys)), x.lower[:0], notes)


class Runs(DataModule):
    """A file of runs. Failed runs are left out, and all others train.

    Args:
        path: The file, or a folder of arrays.
        outputs: The names of the outputs, in the file or in the result files that it names.
        inputs: The names of the inputs; by default all else but labels, dates and constants.
        coordinates: An array in the file, or a file of its own, that gives a field's points.
        channel_axis: The axis of the output array that counts channels rather than points.
        integers: The inputs that take whole numbers only.
        encoding: That of a text file, such as cp1251; by default it is worked out.
        val_share: The share of the rows that is held out for validation.
        test_share: The share of the rows that is held out, and scored at the end.
    """

    def __init__(
        self,
        path: str | None = None,
        outputs: str | list[str] | None = None,
        inputs: str | list[str] | None = None,
        coordinates: str | None = None,
        channel_axis: int | None = None,
        integers: str | list[str] | None = None,
        encoding: str | None = None,
        val_share: float = 0.0,
        test_share: float = 0.0,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        if path is None:
            raise InputError("Name your file of runs: intervalprop fit RUNS --outputs NAME.")
        if min(val_share, test_share) < 0 or val_share + test_share >= 1:
            raise InputError("val_share and test_share must be 0 or more, and sum to less than 1.")
        self.path, self.outputs, self.inputs = path, outputs, inputs
        self.coordinates, self.channel_axis = coordinates, channel_axis
        self.integers, self.encoding = integers, encoding
        self.val_share, self.test_share = val_share, test_share

    @property
    def label(self) -> str:
        return Path(self.path).resolve().stem

    @cached_property
    def runs(self) -> RunSet:
        if schema := self._trained:
            samples = Samples(*read_held_out(files.read(self.path), schema))
            return RunSet(schema, samples, samples.x.lower[:0], [])
        integers = [self.integers] if isinstance(self.integers, str) else self.integers or []
        return read_runs(
            self.path,
            self.outputs,
            self.inputs,
            self.coordinates,
            self.channel_axis,
            integers,
            self.encoding,
        )

    def load(self) -> Splits:
        schema, samples = self.runs.schema, self.runs.samples
        rows, none = len(samples), samples[:0]
        held = [max(1, round(s * rows)) if s else 0 for s in (self.val_share, self.test_share)]
        if not any(held):
            return Splits(schema, samples, none, none, none)
        if sum(held) >= rows:
            if self._trained:
                return Splits(schema, none, none, samples, samples)
            raise InputError(f"{self.path} has too few runs to hold some out: {rows}.")
        order = torch.from_numpy(np.random.default_rng(self.seed).permutation(rows))
        train, val, test = (samples[part] for part in order.split([rows - sum(held), *held]))
        return Splits(schema, train, val, val, test)

    def hold_out_all(self) -> bool:
        samples = self.runs.samples
        self.splits = dataclasses.replace(self.splits, true_val=samples, test=samples)
        return True
