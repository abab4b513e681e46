"""Data from a user's own files."""

import dataclasses
import math
import warnings
from abc import abstractmethod
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import torch

from intervalprop import files
from intervalprop.data.module import DataModule
from intervalprop.data.samples import Splits
from intervalprop.errors import BoundsWarning, InputError
from intervalprop.files.source import stated_units
from intervalprop.questions.columns import join_inputs, join_outputs
from intervalprop.questions.schema import Schema
from intervalprop.runs import selection
from intervalprop.runs.options import spelt
from intervalprop.runs.reading import misgivings
from intervalprop.runs.samples import Samples
from intervalprop.runs.selection import check_intervals, check_shapes, read_held_out, select

FEWEST_ROWS = 10


class _FromFile(DataModule):
    """Splits the rows of a file at random.

    Args:
        path: The file, or a folder of arrays.
        outputs: The names of the outputs.
        inputs: The names of the inputs; by default all that is not an output.
        intervals: Whether the file holds intervals rather than single runs.
        val_share: The share of the rows that selects the best epoch.
        test_share: The share of the rows that is scored at the end.
        encoding: That of a text file, such as cp1251; by default it is worked out.
    """

    kind: ClassVar[str]

    def __init__(
        self,
        path: str | None = None,
        outputs: str | list[str] | None = None,
        inputs: str | list[str] | None = None,
        intervals: bool = False,
        val_share: float = 0.1,
        test_share: float = 0.1,
        encoding: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        if path is None:
            raise InputError("Name your file with --data.path.")
        if min(val_share, test_share) <= 0 or val_share + test_share >= 1:
            raise InputError("val_share and test_share must be positive, and sum to less than 1.")
        self.path, self.outputs, self.inputs, self.intervals = path, outputs, inputs, intervals
        self.val_share, self.test_share, self.encoding = val_share, test_share, encoding

    @property
    def label(self) -> str:
        return Path(self.path).resolve().stem

    @abstractmethod
    def _mesh(self, source: files.Source, shape: tuple[int, ...]) -> selection.Grid:
        """Where outputs of this shape lie."""

    def _reserved(self, source: files.Source) -> list[str | None]:
        """Names in the file that are neither inputs nor outputs."""
        return []

    def load(self) -> Splits:
        if not Path(self.path).expanduser().exists():
            raise InputError(
                f"{self.path} does not exist, seen from {Path.cwd()}. Say where it is with "
                "--data.path."
            )
        source, trained = files.read(self.path, self.encoding), self._trained
        schema, self._all = self._read_as(source, trained) if trained else self._read(source)
        rows = len(self._all)
        held = [max(1, round(share * rows)) for share in (self.val_share, self.test_share)]
        if rows < FEWEST_ROWS or rows - sum(held) < 2:
            if trained:
                return Splits(schema, self._all[:0], self._all[:0], self._all, self._all)
            raise InputError(
                f"{self.path} has too few rows: {rows}. Training, validation and test need at "
                f"least {FEWEST_ROWS} together, and two of them for training."
            )
        order = torch.from_numpy(np.random.default_rng(self.seed).permutation(rows))
        train, val, test = (self._all[part] for part in order.split([rows - sum(held), *held]))
        return Splits(schema, train, val, val, test)

    def hold_out_all(self) -> bool:
        splits = self.splits
        self.splits = dataclasses.replace(splits, true_val=self._all, test=self._all)
        return True

    def _read(self, source: files.Source) -> tuple[Schema, Samples]:
        held = self._reserved(source)
        findings = (
            misgivings(self.path, self.outputs, self.inputs, held, self.encoding)
            if self.outputs
            else []
        )
        inputs, outputs = select(source, self.inputs, self.outputs, held)
        check_shapes(source, outputs)
        shape = outputs[0].lower.shape[1:]
        self._check_kind(inputs, outputs, is_field=math.prod(shape) > 1)
        check_intervals(source, inputs, outputs)
        shape = shape if self.kind == "field" else ()
        channel_axis, mesh = self._mesh(source, shape)
        schema = Schema(
            {variable.name: variable.lower.shape[1:] for variable in inputs},
            [variable.name for variable in outputs],
            shape,
            channel_axis,
            torch.tensor(mesh.points, dtype=torch.float64),
            coordinate_names=mesh.names,
            units=stated_units([variable.name for variable in inputs + outputs], inputs + outputs),
            coordinate_units=mesh.units,
        )
        x, y = join_inputs(inputs, schema, source.path), join_outputs(outputs, schema, source.path)
        for finding in findings:
            warnings.warn(f"{source.path}: {finding}", BoundsWarning, stacklevel=1)
        return schema, Samples(x, y, exact=not self.intervals)

    def _read_as(self, source: files.Source, schema: Schema) -> tuple[Schema, Samples]:
        """By the names of a trained model, whatever else the file holds."""
        samples = Samples(*read_held_out(source, schema))
        for key, names in (("inputs", list(schema.inputs)), ("outputs", schema.outputs)):
            given = getattr(self, key)
            if given and set(spelt(given, source)) != set(spelt(names, source)):
                raise InputError(f"The model's {key} are {names}. Drop --data.{key}.")
        points = torch.tensor(self._mesh(source, schema.shape)[1].points, dtype=torch.float64)
        return dataclasses.replace(schema, coordinates=points), samples

    def _check_kind(
        self, inputs: list[files.Variable], outputs: list[files.Variable], is_field: bool
    ) -> None:
        intervals = not all(variable.exact for variable in inputs + outputs)
        kind = "field" if is_field else "table"
        if (intervals, kind) != (self.intervals, self.kind):
            raise InputError(
                f"{self.path} holds {'intervals' if intervals else 'single runs'} with "
                f"{'fields' if is_field else 'scalars'} as outputs. Use "
                f"configs/files/{'interval_' if intervals else ''}{kind}.yaml."
            )


class Table(_FromFile):
    """Scalar outputs, one run or box a row."""

    kind = "table"

    def _mesh(self, source: files.Source, shape: tuple[int, ...]) -> selection.Grid:
        return selection.SCALARS


class Field(_FromFile):
    """Outputs that are arrays, `[runs, *shape]`, on one mesh.

    Args:
        coordinates: An array in the file, or a file of its own, that gives each point's
            coordinates. By default the points are a regular grid from 0 to 1 along each axis.
        channel_axis: The axis of the output array that counts channels rather than points, such
            as -1 for the last. Axis 0 counts the runs.
    """

    kind = "field"

    def __init__(
        self,
        path: str | None = None,
        coordinates: str | None = None,
        channel_axis: int | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(path, **kwargs)
        self.coordinates, self.channel_axis = coordinates, channel_axis

    def _reserved(self, source: files.Source) -> list[str | None]:
        return [selection.held_in(source, self.coordinates)]

    def _mesh(self, source: files.Source, shape: tuple[int, ...]) -> selection.Grid:
        return selection.locate(source, shape, self.coordinates, self.channel_axis, self._trained)
