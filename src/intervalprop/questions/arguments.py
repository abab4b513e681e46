"""What a user passes from Python, as checked float64 tensors."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from intervalprop.errors import InputError
from intervalprop.files import names as spelling
from intervalprop.files import units
from intervalprop.files.naming import folded
from intervalprop.interval import Interval
from intervalprop.questions.schema import Schema


def as_boxes(lower: Any, upper: Any, schema: Schema) -> Interval:
    box = Interval(_rows(lower, schema), _rows(upper, schema)).check()
    if not schema.discrete.any():
        return box
    whole = schema.discrete.to(box.lower.device)
    low, high = (box.lower - 1e-9).ceil(), (box.upper + 1e-9).floor()
    for name, empty in schema.split_inputs((low > high) & whole).items():
        if empty.any():
            raise InputError(f"{name!r} takes whole numbers, and a box has none in its range.")
    return Interval(low.where(whole, box.lower), high.where(whole, box.upper))


def as_points(coordinates: Any, schema: Schema) -> Tensor:
    dim = schema.coordinates.shape[1]
    points = as_float64(
        _by_name(coordinates, schema.coordinate_names, schema.coordinate_units), "coordinates"
    )
    points = points[:, None] if points.ndim == 1 else points
    if points.shape[1:] != (dim,) or not len(points) or not points.isfinite().all():
        raise InputError(
            f"Coordinates must be finite, of shape [points, {dim}], not {list(points.shape)}."
        )
    return points


def _rows(values: Any, schema: Schema) -> Tensor:
    values = _by_name(values, list(schema.inputs), schema.units)
    x = as_float64(_numbered(values, schema) if schema.categories else values, "lower and upper")
    if x.ndim < 2:
        x = x.reshape(-1, 1) if schema.input_size == 1 else x.reshape(1, -1)
    if x.ndim > 2 and [x.shape[1:]] == list(schema.inputs.values()):
        x = x.flatten(1)
    if x.shape[1:] != (schema.input_size,) or not len(x):
        raise InputError(
            f"Boxes must have shape [boxes, {schema.input_size}], for the inputs "
            f"{list(schema.inputs)} and at least one box, but the shape is {list(x.shape)}."
        )
    return x


def _by_name(values: Any, names: list[str], trained: dict[str, str]) -> Any:
    """The named columns of a pandas table, one row of it or a dictionary, if their units agree.

    Anything else stays as it is.
    """
    labels: Any = getattr(values, "columns", getattr(values, "index", None))
    if isinstance(values, Mapping):
        labels = list(values)
    elif not (hasattr(labels, "dtype") and any(isinstance(it, str | tuple) for it in labels)):
        return values
    if not names:
        return values
    # A header of two levels has the unit in the second.
    keys = {
        f"{it[0]} [{str(it[-1]).strip('[]()')}]" if isinstance(it, tuple) else str(it): it
        for it in labels
    }
    found = {}
    for name in names:
        meant = [name] if name in keys else spelling.meant(name, keys, by_word=False)
        if len(meant) != 1:
            raise InputError(f"The table has no column {name!r}; it needs {names}.")
        found[name] = meant[0]
    stated = {name: units.stated(label, "") for name, label in found.items()}
    check_units(stated, trained, "The table")
    if not isinstance(values, Mapping):
        return values[[keys[label] for label in found.values()]]
    return _side_by_side([values[keys[label]] for label in found.values()])


def _side_by_side(columns: list[Any]) -> np.ndarray:
    """Each column has a value for each box, or one for all."""
    arrays = [
        np.array(it.tolist() if hasattr(it, "tolist") else it, object, ndmin=1) for it in columns
    ]
    rows = max(map(len, arrays))
    if any(len(array) not in (1, rows) for array in arrays):
        raise InputError(f"The columns differ in length: {list(map(len, arrays))}.")
    blocks = [array.reshape(len(array), -1) for array in arrays]
    return np.hstack([block.repeat(rows // len(block), axis=0) for block in blocks])


def _numbered(values: Any, schema: Schema) -> Any:
    """With the position of each category's value in place of the value, if that is text."""
    cells = None if isinstance(values, Tensor) else np.array(values, dtype=object)
    if cells is None or not any(isinstance(cell, str) for cell in cells.flat):
        return values
    cells = cells.reshape(-1, 1) if schema.input_size == 1 else np.atleast_2d(cells)
    if cells.shape[1:] == (schema.input_size,):
        places = schema.split_inputs(torch.arange(schema.input_size)[None])
        for name in schema.categories:
            column = cells[:, int(places[name])]
            column[:] = [category_index(schema, name, cell) for cell in column]
    return cells


def level(text: str) -> str:
    """The form in which the values of a category are compared."""
    return folded(text).rstrip(".")


def category_index(schema: Schema, name: str, value: object) -> int:
    """The number that stands for this value of a category."""
    values = schema.categories[name]
    text = f"{value:.15g}" if isinstance(value, float) else str(value)
    for same in (str, level):
        if same(text) in (known := list(map(same, values))):
            return known.index(same(text))
    raise InputError(f"No run had {name} = {text!r}. Give one of {', '.join(values)}.")


def check_units(found: dict[str, str], trained: dict[str, str], path: str | Path) -> None:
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


def as_float64(values: Any, what: str) -> Tensor:
    try:
        array = values.detach() if isinstance(values, Tensor) else np.asarray(values)
        if "complex" in str(array.dtype):
            raise TypeError("they are complex")
        if isinstance(array, Tensor):
            return array.double()
        return torch.from_numpy(np.array(array, dtype=np.float64, order="C"))
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be arrays of real numbers: {error}.") from error
