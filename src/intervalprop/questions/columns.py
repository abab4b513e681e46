"""Between the named variables of a file and a model's flat inputs and outputs."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch

from intervalprop.errors import InputError
from intervalprop.files import Coordinates, Variable, read_coordinates
from intervalprop.files.source import stated_units
from intervalprop.interval import Interval
from intervalprop.questions.arguments import check_units
from intervalprop.questions.schema import Schema


def join_inputs(variables: list[Variable], schema: Schema, path: Path) -> Interval:
    """The variables, in the schema's order, as `[rows, inputs]`."""
    for variable, shape in zip(variables, schema.inputs.values(), strict=True):
        _check_shape(variable, shape, path)
    check_units(stated_units(schema.inputs, variables), schema.units, path)

    def join(ends: list[np.ndarray]) -> torch.Tensor:
        rows = [end.reshape(len(end), math.prod(end.shape[1:])) for end in ends]
        return torch.from_numpy(np.concatenate(rows, axis=1))

    return _joined(variables, join)


def join_outputs(variables: list[Variable], schema: Schema, path: Path) -> Interval:
    """The variables, in the schema's order, as `[rows, points * channels]`."""
    for variable in variables:
        _check_shape(variable, schema.shape, path)
    check_units(stated_units(schema.outputs, variables), schema.units, path)

    def join(ends: list[np.ndarray]) -> torch.Tensor:
        shaped = [end.reshape(len(end), *schema.shape) for end in ends]
        alone = len(shaped) == 1 and shaped[0].flags.writeable  # A field is too large to copy.
        stack = shaped[0][..., None] if alone else np.stack(shaped, axis=-1)
        return schema.flatten_outputs(torch.from_numpy(stack))

    return _joined(variables, join)


def _joined(
    variables: list[Variable], join: Callable[[list[np.ndarray]], torch.Tensor]
) -> Interval:
    lower = join([variable.lower for variable in variables])
    if all(variable.exact for variable in variables):
        return Interval.point(lower)
    return Interval(lower, join([variable.upper for variable in variables]))


def cell_texts(values: np.ndarray, words: np.ndarray | None) -> np.ndarray:
    """A column as text: its numbers, and its words where it has none."""
    texts = np.full(len(values), "", object) if words is None else words.copy()
    if values.ndim == 1 and (known := np.isfinite(values)).any():
        texts[known] = [f"{value:.15g}" for value in values[known].tolist()]
    return texts


def named_inputs(x: torch.Tensor, schema: Schema) -> dict[str, np.ndarray]:
    """`[..., inputs]` by name, as a solver takes them: categories as words, integers whole."""
    named = {name: part.cpu().numpy() for name, part in schema.split_inputs(x).items()}
    for name in [*schema.integers, *schema.categories]:
        named[name] = np.rint(named[name]).astype(np.int64)
    return named | {name: np.array(it)[named[name]] for name, it in schema.categories.items()}


def read_points(path: str | Path, schema: Schema) -> Coordinates:
    """A file of coordinates, in the order and the units of the model's own."""
    found = read_coordinates(path, schema.coordinate_names, schema.coordinates.shape[1])
    check_units(found.units, schema.coordinate_units, path)
    return found


def _check_shape(variable: Variable, shape: tuple[int, ...], path: Path) -> None:
    found = variable.lower.shape[1:]
    if [size for size in found if size != 1] != [size for size in shape if size != 1]:
        raise InputError(
            f"{path}: each row of {variable.name!r} has shape {list(found)}, but "
            f"{list(shape)} is needed. The first axis counts the runs or boxes."
        )
