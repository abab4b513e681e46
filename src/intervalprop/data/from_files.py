"""Data from a user's own files."""

import dataclasses
import math
from abc import abstractmethod
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import torch

from intervalprop import files
from intervalprop.data.module import DataModule
from intervalprop.data.samples import Samples, Splits
from intervalprop.errors import InputError
from intervalprop.model.columns import join_inputs, join_outputs
from intervalprop.model.schema import Schema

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
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        if path is None:
            raise InputError("Name your file with --data.path.")
        if min(val_share, test_share) <= 0 or val_share + test_share >= 1:
            raise InputError("val_share and test_share must be positive, and sum to less than 1.")
        self.path, self.outputs, self.inputs, self.intervals = path, outputs, inputs, intervals
        self.val_share, self.test_share = val_share, test_share

    @property
    def label(self) -> str:
        return Path(self.path).resolve().stem

    @abstractmethod
    def _mesh(self, source: files.Source, shape: tuple[int, ...]) -> tuple[int | None, np.ndarray]:
        """The channel axis and the coordinates of outputs of this shape."""

    def _reserved(self, source: files.Source) -> list[str | None]:
        """Names in the file that are neither inputs nor outputs."""
        return []

    def load(self) -> Splits:
        source = files.read(self.path)
        inputs, outputs = self._variables(source)
        if len({variable.lower.shape for variable in outputs}) > 1:
            shapes = ", ".join(f"{v.name} {list(v.lower.shape[1:])}" for v in outputs)
            raise InputError(f"{self.path}: outputs differ in shape ({shapes}). Fit each apart.")
        shape = outputs[0].lower.shape[1:]
        self._check_kind(inputs, outputs, is_field=math.prod(shape) > 1)
        shape = shape if self.kind == "field" else ()
        channel_axis, coordinates = self._mesh(source, shape)
        schema = Schema(
            {variable.name: variable.lower.shape[1:] for variable in inputs},
            [variable.name for variable in outputs],
            shape,
            channel_axis,
            torch.tensor(coordinates, dtype=torch.float64),
        )
        x, y = join_inputs(inputs, schema, source), join_outputs(outputs, schema, source)
        self._all = Samples(x, y, exact=not self.intervals)
        train, val, test = self._split(self._all)
        return Splits(schema, train, val, val, test)

    def hold_out_all(self) -> None:
        splits = self.splits
        self.splits = dataclasses.replace(splits, true_val=self._all, test=self._all)

    def _variables(self, source: files.Source) -> tuple[list[files.Variable], list[files.Variable]]:
        if not self.outputs:
            raise InputError(
                f"Name the outputs with --data.outputs. {self.path} has {source.names}."
            )
        outputs = _names(self.outputs, source)
        taken = [*outputs, *self._reserved(source)]
        inputs = _names(self.inputs or [name for name in source.names if name not in taken], source)
        if not inputs:
            raise InputError(f"{self.path} has no column left for the inputs.")
        names = inputs + outputs
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"{twice[0]!r} is named twice among the inputs and outputs.")
        try:
            variables = source.variables(names)
        except InputError as error:
            source.variables(outputs)
            if self.inputs:
                raise
            hint = "Every other column is an input unless you list them with --data.inputs."
            raise InputError(f"{error} {hint}") from error
        return variables[: len(inputs)], variables[len(inputs) :]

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
        if intervals and all(variable.exact for variable in outputs):
            name = outputs[0].name
            raise InputError(
                f"{self.path} has interval inputs but only exact outputs, which would teach the "
                f"model bounds of no width. Give {name}_lower and {name}_upper."
            )

    def _split(self, samples: Samples) -> list[Samples]:
        rows = len(samples)
        held = [max(1, round(share * rows)) for share in (self.val_share, self.test_share)]
        if rows < FEWEST_ROWS or rows - sum(held) < 2:
            raise InputError(
                f"{self.path} has too few rows: {rows}. Training, validation and test need at "
                f"least {FEWEST_ROWS} together, and two of them for training."
            )
        order = torch.from_numpy(np.random.default_rng(self.seed).permutation(rows))
        return [samples[part] for part in order.split([rows - sum(held), *held])]


class Table(_FromFile):
    """Scalar outputs, one run or box a row."""

    kind = "table"

    def _mesh(self, source: files.Source, shape: tuple[int, ...]) -> tuple[int | None, np.ndarray]:
        return None, np.zeros((1, 0))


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
        if self.coordinates is None:
            return []
        beside = Path(self.coordinates).resolve().parent == Path(self.path).resolve()
        return [source.find(Path(self.coordinates).stem if beside else self.coordinates)]

    def _mesh(self, source: files.Source, shape: tuple[int, ...]) -> tuple[int | None, np.ndarray]:
        axis = self.channel_axis
        if axis is not None:
            if len(shape) < 2 or not 0 < abs(axis) <= len(shape):
                raise InputError(
                    f"channel_axis {axis} does not fit outputs [runs, *{list(shape)}]."
                )
            axis = axis - 1 if axis > 0 else axis + len(shape)
        grid = [size for i, size in enumerate(shape) if i != axis]
        if self.coordinates is None:
            lines = np.meshgrid(*(np.linspace(0, 1, size) for size in grid), indexing="ij")
            return axis, np.stack(lines, axis=-1).reshape(-1, len(grid))

        if source.find(self.coordinates):
            points = source.array(self.coordinates)
        elif Path(self.coordinates).exists():
            points = files.read_coordinates(self.coordinates)
        else:
            raise InputError(f"{self.coordinates!r} is neither an array in {self.path} nor a file.")
        points = points[:, None] if points.ndim == 1 else points
        listed = list(points.shape[:-1])
        if axis is None and len(grid) > 1 and listed == grid[:-1]:
            axis, grid = len(grid) - 1, grid[:-1]
        if listed not in (grid, [math.prod(grid)]):
            raise InputError(
                f"The coordinates have shape {list(points.shape)}, but outputs of shape "
                f"{list(shape)} need [{math.prod(grid)}, dim]. If one axis holds channels, give "
                "--data.channel_axis."
            )
        return axis, points.reshape(-1, points.shape[-1])


def _names(given: str | list[str], source: files.Source) -> list[str]:
    """The file's spelling of each name. One string may list several, with commas."""
    if isinstance(given, str):
        given = [given] if source.find(given) else given.split(",")
    return [source.find(name) or name for name in given]
