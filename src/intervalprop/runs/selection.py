"""Which variables of a file are the inputs, the outputs and a field's coordinates."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from intervalprop import files
from intervalprop.errors import InputError
from intervalprop.files import Source, Variable
from intervalprop.files.text.numerals import is_number
from intervalprop.interval import Interval
from intervalprop.questions import categories
from intervalprop.questions.columns import cell_texts, join_inputs, join_outputs, read_points
from intervalprop.questions.schema import Schema
from intervalprop.runs.options import Names, option, spelt
from intervalprop.terminal import quoted

# The name of an array in the source or of a file; or the points, as an array or a table.
Points = Any
# The axis of the outputs that holds channels, if any, and the points.
Grid = tuple[int | None, files.Coordinates]
SCALARS: Grid = None, files.Coordinates(np.zeros((1, 0)))


def select(
    source: Source, inputs: Names | None, outputs: Names | None, reserved: list[str | None]
) -> tuple[list[Variable], list[Variable]]:
    """By default the inputs are all that is neither an output nor `reserved`."""
    if not outputs:
        raise InputError(
            f"Name the outputs with --data.outputs. {source.path} offers {source.names}."
        )
    source = source.calling(spelt(outputs, source) + spelt(inputs or [], source))
    y = spelt(outputs, source)
    x = spelt(inputs, source) if inputs else [n for n in source.names if n not in y + reserved]
    if not x:
        raise InputError(f"{source.path} has no column left for the inputs.")
    names = x + y
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{twice[0]!r} is named twice among the inputs and outputs.")
    try:
        variables = source.variables(names)
    except InputError as error:
        rows = len(source.variables(y)[0].lower)
        if inputs:
            raise
        raise InputError(_unusable_default(source, x, rows, error)) from error
    return variables[: len(x)], variables[len(x) :]


def check_shapes(source: Source, outputs: list[Variable]) -> None:
    if len({variable.lower.shape for variable in outputs}) > 1:
        shapes = ", ".join(f"{v.name} {list(v.lower.shape[1:])}" for v in outputs)
        raise InputError(f"{source.path}: outputs differ in shape ({shapes}). Fit each apart.")


def check_intervals(source: Source, inputs: list[Variable], outputs: list[Variable]) -> None:
    if outputs and all(it.exact for it in outputs) and not all(it.exact for it in inputs):
        name = outputs[0].name
        raise InputError(
            f"{source.path} has interval inputs but only exact outputs, which would teach the "
            f"model bounds of no width. Give {name}_lower and {name}_upper."
        )


def _unusable_default(source: Source, inputs: list[str], rows: int, error: InputError) -> str:
    labels = [
        name
        for name, values in source.others([], rows).items()
        if name in inputs
        and values.dtype.kind in "UO"
        and not any(map(is_number, map(str, values)))
    ]
    if labels and len(labels) < len(inputs):
        return (
            f"{source.path}: {labels[0]!r} holds no numbers. If it is a label, "
            f"{without(labels, inputs)} If it is an input, code it as numbers."
        )
    return f"{error} Every other column is an input unless you list them with --data.inputs."


def without(unwanted: list[str], inputs: list[str]) -> str:
    rest = [name for name in inputs if name not in unwanted]
    listed = ",".join(rest if len(rest) <= 12 else [*rest[:3], "..."])
    return f"list the inputs without it: --data.inputs {quoted(listed)}"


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
    values = np.array(
        [categories.position(name, text, schema.categories[name]) for text in texts],
        dtype=np.float64,
    )
    return Variable(name, values, values, exact=True)


def held_in(source: files.Source, coordinates: Points) -> str | None:
    """The variable of `source` that holds the coordinates, if one does."""
    if not isinstance(coordinates, str):
        return None
    beside = not source.in_memory and Path(coordinates).resolve().parent == source.path.resolve()
    return source.find(Path(coordinates).stem if beside else coordinates)


def locate(
    source: files.Source,
    shape: tuple[int, ...],
    coordinates: Points,
    axis: int | None,
    trained: Schema | None = None,
) -> Grid:
    """The points of outputs `[runs, *shape]`. `axis` is the user's, which counts the runs."""
    if axis is not None:
        if len(shape) < 2 or not 0 < abs(axis) <= len(shape):
            raise InputError(f"channel_axis {axis} does not fit outputs [runs, *{list(shape)}].")
        axis = axis - 1 if axis > 0 else axis + len(shape)
    grid = [size for i, size in enumerate(shape) if i != axis]
    if coordinates is None:
        lines = np.meshgrid(*(np.linspace(0, 1, size) for size in grid), indexing="ij")
        return axis, files.Coordinates(np.stack(lines, axis=-1).reshape(-1, len(grid)))

    mesh, listed = _points(source, coordinates, trained)
    if axis is None and len(grid) > 1 and listed == grid[:-1]:
        axis, grid = len(grid) - 1, grid[:-1]
    if listed not in (grid, [math.prod(grid)]):
        raise InputError(
            f"The coordinates have shape {[*listed, mesh.points.shape[1]]}, but outputs of "
            f"shape {list(shape)} need [{math.prod(grid)}, dim]. If one axis holds channels, "
            f"give {_of_data(source, 'channel_axis')}."
        )
    return axis, mesh


def _points(
    source: files.Source, name: Points, trained: Schema | None
) -> tuple[files.Coordinates, list[int]]:
    """The coordinates, and the shape in which their points are listed."""
    if isinstance(name, Mapping) or hasattr(name, "columns"):
        mesh = files.read_coordinates(files.from_memory(name, "the table of coordinates"))
        return mesh, [len(mesh.points)]
    if not isinstance(name, str):
        source, name = files.from_memory({"coordinates": name}, "the points"), "coordinates"
    if source.find(name):
        array = source.array(name)
        array = array.reshape(-1, 1) if array.ndim < 2 else array
        mesh = files.Coordinates(array.reshape(-1, array.shape[-1]))
        dim = trained.coordinates.shape[1] if trained else None
        return mesh.without_node_numbers(name, dim), list(array.shape[:-1])
    if not Path(name).expanduser().exists():
        raise InputError(
            f"{name!r} is neither an array in {source.path} nor a file. Say where the mesh is "
            f"with {_of_data(source, 'coordinates')}."
        )
    mesh = read_points(name, trained) if trained else files.read_coordinates(name)
    return mesh, [len(mesh.points)]


def _of_data(source: files.Source, name: str) -> str:
    """As both `fit RUNS` and a config take it."""
    return option(source, name) if source.in_memory else f"--data.{name}"
