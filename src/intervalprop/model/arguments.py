"""What a user passes from Python, as checked float64 tensors."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from intervalprop.errors import InputError
from intervalprop.interval import Interval
from intervalprop.model.schema import Schema


def as_boxes(lower: Any, upper: Any, schema: Schema) -> Interval:
    return Interval(_rows(lower, schema), _rows(upper, schema)).check()


def as_points(coordinates: Any, schema: Schema) -> Tensor:
    dim = schema.coordinates.shape[1]
    points = as_float64(_by_name(coordinates, schema.coordinate_names), "coordinates")
    points = points[:, None] if points.ndim == 1 else points
    if points.shape[1:] != (dim,) or not len(points) or not points.isfinite().all():
        raise InputError(
            f"Coordinates must be finite, of shape [points, {dim}], not {list(points.shape)}."
        )
    return points


def _rows(values: Any, schema: Schema) -> Tensor:
    x = as_float64(_by_name(values, list(schema.inputs)), "lower and upper")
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


def _by_name(values: Any, names: list[str]) -> Any:
    """The named columns of a pandas table or of one row of it. Anything else stays as it is."""
    labels: Any = getattr(values, "columns", getattr(values, "index", None))
    if not (names and hasattr(labels, "dtype") and any(isinstance(it, str) for it in labels)):
        return values
    if missing := [name for name in names if name not in labels]:
        raise InputError(f"The table has no column {missing[0]!r}; it needs {names}.")
    return values[names]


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
