"""Files of modes for interval fields: writing one, and reading boxes against some."""

import math
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

from intervalprop import files
from intervalprop.decisions import bases
from intervalprop.decisions.spaces import Bands, Bases, Coefficients, Modes, Space
from intervalprop.errors import InputError, counted
from intervalprop.files import names
from intervalprop.model.surrogate import Surrogate
from intervalprop.questions.boxes import Boxes
from intervalprop.questions.schema import Schema


@dataclass(frozen=True)
class BasisFile:
    """The basis of one input. `notes` are further columns of its file, one value for each mode."""

    name: str
    basis: np.ndarray
    notes: dict[str, np.ndarray]
    advice: str

    def write(self, path: Path, schema: Schema) -> str:
        shaped = self.basis.reshape(-1, *schema.inputs[self.name])
        with files.writing(path) as writer:
            writer.append({"mode": np.arange(len(shaped)), **self.notes, self.name: shaped})
        return f"Wrote {counted(len(shaped), 'mode')} of {self.name} to {path}\n{self.advice}"


def from_length(schema: Schema, name: str, positions: Path | None, length: float) -> BasisFile:
    sensors = _sensors(schema, name, positions)
    advice = f"In the boxes, give {name} a range at each sensor as before, or one for each mode."
    return _local(name, bases.basis_from_length(sensors, length), sensors, positions, advice)


def from_points(schema: Schema, name: str, positions: Path | None, points: str) -> BasisFile:
    """`points` is their number, or a file of them."""
    sensors = _sensors(schema, name, positions)
    given = int(points) if points.isdecimal() else files.read_coordinates(points).points
    advice = f"In the boxes, give {name} a range at each control point, in their order."
    return _local(name, bases.basis_from_points(sensors, given), sensors, positions, advice)


def from_runs(schema: Schema, name: str, runs: Path, modes: int | None) -> BasisFile:
    fields = _rows(files.read(runs), name, math.prod(schema.inputs[name]))
    basis = bases.basis_from_runs(fields, modes)
    scores = np.linalg.lstsq(basis.T, fields.T, rcond=None)[0]
    missed = ((fields - scores.T @ basis) ** 2).mean() / max(fields.var(0).mean(), 1e-300)
    ranges = {"least_in_runs": scores.min(1), "most_in_runs": scores.max(1)}
    advice = [
        f"They hold {1 - missed:.1%} of the variance of {counted(len(fields), 'run')}. In the "
        f"boxes, let {name} bound their coefficients. In the runs these span:",
        *(f"  {name}[{i}]  {row.min():.4g} to {row.max():.4g}" for i, row in enumerate(scores)),
    ]
    return BasisFile(name, basis, ranges, "\n".join(advice))


def field_named(schema: Schema, name: str | None) -> str:
    arrays = [key for key, shape in schema.inputs.items() if math.prod(shape) > 1]
    if not arrays:
        raise InputError(
            f"A basis is for an input that is an array, but the model's inputs "
            f"{names.listed(schema.inputs)} are single values."
        )
    if name is None and len(arrays) == 1:
        return arrays[0]
    if found := names.find(name or "", arrays):
        return found
    raise InputError(f"Name the field with --input: one of {names.listed(arrays)}.")


def space_of(surrogate: Surrogate, basis: Any, boxes: Boxes) -> Space:
    """`basis` is an array for all inputs, or some files of one field's modes each.

    With files, the boxes give each field either a range of each coefficient, or one at each sensor.
    """
    if basis is None or (isinstance(basis, list | tuple) and not basis):
        return Space(surrogate)
    if not (paths := paths_of(basis)):
        return Modes(surrogate, basis)
    found: Bases = {}
    for path in paths:
        found |= _read(path, surrogate.schema)
    space = Coefficients(surrogate, found)
    try:
        _try(boxes, space.schema)
    except InputError as error:
        try:
            _try(boxes, surrogate.schema)
        except InputError:
            raise InputError(
                f"{error} With a basis, a field has one range for each mode, or for each sensor."
            ) from None
        return Bands(surrogate, found)
    return space


def paths_of(basis: Any) -> list[Path]:
    listed = basis if isinstance(basis, list | tuple) else [basis]
    return [Path(it) for it in listed if isinstance(it, str | Path)]


def _try(boxes: Boxes, schema: Schema) -> None:
    with warnings.catch_warnings(action="ignore"):
        next(boxes.chunks(schema, 1))


def _read(path: Path, schema: Schema) -> Bases:
    source = files.read(path)
    labels = {name: name for name in schema.inputs if source.find(name)}
    if not labels and len(source.names) == 1:
        labels = {field_named(schema, None): source.names[0]}
    if len(labels) != 1:
        raise InputError(
            f"{path} must hold the modes of one input, a row for each, under its name: one of "
            f"{names.listed(schema.inputs)}. `intervalprop basis` writes such a file."
        )
    ((name, label),) = labels.items()
    return {name: torch.from_numpy(_rows(source, label, math.prod(schema.inputs[name])))}


def _rows(source: files.Source, name: str, sensors: int) -> np.ndarray:
    (variable,) = source.variables([name])
    values = (variable.lower + variable.upper).reshape(len(variable.lower), -1) / 2
    if values.shape[1] != sensors:
        raise InputError(
            f"{source.path}: each row of '{name}' has {counted(values.shape[1], 'value')}, but "
            f"the model has {sensors} sensors. The first axis counts the modes or the runs."
        )
    return values


def _sensors(schema: Schema, name: str, path: Path | None) -> np.ndarray:
    shape = schema.inputs[name]
    if path is None:
        axes = [np.linspace(0, 1, size) for size in shape if size > 1]
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
    points = files.read_coordinates(path).points
    if len(points) != math.prod(shape):
        raise InputError(
            f"{path} has {counted(len(points), 'position')}, but '{name}' has "
            f"{math.prod(shape)} sensors. Give one row for each, in their order."
        )
    return points


def _local(
    name: str, basis: np.ndarray, sensors: np.ndarray, positions: Path | None, advice: str
) -> BasisFile:
    if positions is None:
        advice = f"The sensors were taken to lie evenly from 0 to 1; see --positions.\n{advice}"
    return BasisFile(name, basis, {"peak_at": sensors[basis.argmax(1)]}, advice)
