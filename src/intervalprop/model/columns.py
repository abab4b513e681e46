"""Between the named variables of a file and a model's flat inputs and outputs."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch

from intervalprop.errors import InputError
from intervalprop.files import Coordinates, Source, Variable, read_coordinates
from intervalprop.files.source import stated_units
from intervalprop.interval import Interval
from intervalprop.model.arguments import category_index, check_units
from intervalprop.model.inference import Bounds
from intervalprop.model.schema import Schema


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


def read_held_out(source: Source, schema: Schema) -> tuple[Interval, Interval, bool]:
    """Inputs and true outputs by a model's names, and whether they are single runs."""
    source = source.calling(schema.inputs, by_word=False)
    source = source.calling([*filter(source.find, schema.inputs), *schema.outputs])
    if all(map(source.find, schema.inputs)) and not any(map(source.find, schema.outputs)):
        raise InputError(
            f"{source.path} has the inputs but no true outputs, such as {schema.outputs[0]!r}. "
            "Add them; or, to get bounds for these boxes, use `intervalprop propagate`."
        )
    names = [*schema.inputs, *schema.outputs]
    numbers = iter(source.variables([name for name in names if name not in schema.categories]))
    variables = [
        _category(source, name, schema) if name in schema.categories else next(numbers)
        for name in names
    ]
    inputs, outputs = variables[: len(schema.inputs)], variables[len(schema.inputs) :]
    x, y = join_inputs(inputs, schema, source.path), join_outputs(outputs, schema, source.path)
    exact = not (x.width.any() or y.width.any())
    if not exact and all(variable.exact for variable in outputs):
        raise InputError(
            f"{source.path} has interval inputs but exact outputs. Give true intervals "
            f"({outputs[0].name}_lower and {outputs[0].name}_upper), or single runs."
        )
    return x, y, exact


def _category(source: Source, name: str, schema: Schema) -> Variable:
    (group,) = source.require([name])
    survey = source.survey([group.name])
    if group.name in survey.problems:
        raise InputError(survey.problems[group.name])
    texts = cell_texts(survey.variables[group.name].lower, survey.words.get(group.name))
    values = np.array([category_index(schema, name, text) for text in texts], dtype=np.float64)
    return Variable(name, values, values, exact=True)


def read_points(path: str | Path, schema: Schema) -> Coordinates:
    """A file of coordinates, in the order and the units of the model's own."""
    found = read_coordinates(path, schema.coordinate_names, schema.coordinates.shape[1])
    check_units(found.units, schema.coordinate_units, path)
    return found


def named_columns(bounds: Bounds, schema: Schema) -> dict[str, np.ndarray]:
    """`NAME_lower`, `NAME_upper` and what else was asked for; flags as 0 or 1; the estimates."""
    columns: dict[str, np.ndarray] = {}
    estimates: dict[str, np.ndarray] = {}
    for index, name in enumerate(schema.outputs):
        axis = bounds.lower.ndim - 1
        for key, value in bounds.values().items():
            if len(schema.outputs) > 1 or not schema.is_field:
                value = value.select(axis, index)
            if key.endswith("_at"):
                inputs = named_inputs(value, schema).items()
                columns |= {f"{name}_{key}_{input_name}": part for input_name, part in inputs}
            else:
                into = estimates if key.startswith("estimate") else columns
                into[f"{name}_{key}"] = value.cpu().numpy()
    flags = {name: flag.to(torch.int8).cpu().numpy() for name, flag in bounds.flags.items()}
    return columns | flags | estimates


def _check_shape(variable: Variable, shape: tuple[int, ...], path: Path) -> None:
    found = variable.lower.shape[1:]
    if [size for size in found if size != 1] != [size for size in shape if size != 1]:
        raise InputError(
            f"{path}: each row of {variable.name!r} has shape {list(found)}, but "
            f"{list(shape)} is needed. The first axis counts the runs or boxes."
        )
