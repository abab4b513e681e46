"""Between the named variables of a file and a model's flat inputs and outputs."""

import math
from pathlib import Path

import numpy as np
import torch

from intervalprop.errors import InputError
from intervalprop.files import Coordinates, Source, Variable, read_coordinates, units
from intervalprop.files.source import stated_units
from intervalprop.interval import Interval
from intervalprop.model.inference import Bounds
from intervalprop.model.schema import Schema


def join_inputs(variables: list[Variable], schema: Schema, source: Source) -> Interval:
    """The variables, in the schema's order, as `[rows, inputs]`."""
    for variable, shape in zip(variables, schema.inputs.values(), strict=True):
        _check_shape(variable, shape, source)
    _check_units(stated_units(schema.inputs, variables), schema.units, source.path)

    def join(ends: list[np.ndarray]) -> torch.Tensor:
        rows = [end.reshape(len(end), math.prod(end.shape[1:])) for end in ends]
        return torch.from_numpy(np.concatenate(rows, axis=1))

    return Interval(join([v.lower for v in variables]), join([v.upper for v in variables]))


def join_outputs(variables: list[Variable], schema: Schema, source: Source) -> Interval:
    """The variables, in the schema's order, as `[rows, points * channels]`."""
    for variable in variables:
        _check_shape(variable, schema.shape, source)
    _check_units(stated_units(schema.outputs, variables), schema.units, source.path)

    def join(ends: list[np.ndarray]) -> torch.Tensor:
        shaped = [end.reshape(len(end), *schema.shape) for end in ends]
        return schema.flatten_outputs(torch.from_numpy(np.stack(shaped, axis=-1)))

    return Interval(join([v.lower for v in variables]), join([v.upper for v in variables]))


def read_inputs(source: Source, schema: Schema) -> Interval:
    return join_inputs(source.variables(list(schema.inputs)), schema, source)


def read_held_out(source: Source, schema: Schema) -> tuple[Interval, Interval, bool]:
    """Inputs and true outputs by a model's names, and whether they are single runs."""
    if all(map(source.find, schema.inputs)) and not any(map(source.find, schema.outputs)):
        raise InputError(
            f"{source.path} has the inputs but no true outputs, such as {schema.outputs[0]!r}. "
            "Add them; or, to get bounds for these boxes, use `intervalprop propagate`."
        )
    variables = source.variables([*schema.inputs, *schema.outputs])
    inputs, outputs = variables[: len(schema.inputs)], variables[len(schema.inputs) :]
    x, y = join_inputs(inputs, schema, source), join_outputs(outputs, schema, source)
    exact = not (x.width.any() or y.width.any())
    if not exact and all(variable.exact for variable in outputs):
        raise InputError(
            f"{source.path} has interval inputs but exact outputs. Give true intervals "
            f"({outputs[0].name}_lower and {outputs[0].name}_upper), or single runs."
        )
    return x, y, exact


def read_points(path: str | Path, schema: Schema) -> Coordinates:
    """A file of coordinates, in the order and the units of the model's own."""
    found = read_coordinates(path, schema.coordinate_names, schema.coordinates.shape[1])
    _check_units(found.units, schema.coordinate_units, path)
    return found


def named_columns(bounds: Bounds, schema: Schema) -> dict[str, np.ndarray]:
    """`NAME_lower`, `NAME_upper` and whatever else was asked for, then the flags as 0 or 1."""
    columns: dict[str, torch.Tensor] = {}
    for index, name in enumerate(schema.outputs):
        axis = bounds.lower.ndim - 1
        for key, value in bounds.values().items():
            if len(schema.outputs) > 1 or not schema.is_field:
                value = value.select(axis, index)
            if key.endswith("_at"):
                inputs = schema.split_inputs(value).items()
                columns |= {f"{name}_{key}_{input_name}": part for input_name, part in inputs}
            else:
                columns[f"{name}_{key}"] = value
    columns |= {name: flag.to(torch.int8) for name, flag in bounds.flags.items()}
    return {name: value.cpu().numpy() for name, value in columns.items()}


def _check_shape(variable: Variable, shape: tuple[int, ...], source: Source) -> None:
    found = variable.lower.shape[1:]
    if [size for size in found if size != 1] != [size for size in shape if size != 1]:
        raise InputError(
            f"{source.path}: each row of {variable.name!r} has shape {list(found)}, but "
            f"{list(shape)} is needed. The first axis counts the runs or boxes."
        )


def _check_units(found: dict[str, str], trained: dict[str, str], path: str | Path) -> None:
    wrong = [
        f"{name!r} is in {unit}, not {trained[name]}"
        for name, unit in found.items()
        if units.differ(unit, trained.get(name, ""))
    ]
    if wrong:
        raise InputError(
            f"{path} has other units than the model was trained on: {'; '.join(wrong[:5])}. "
            "Nothing is converted: give the values in the model's units, spelt the same way."
        )
