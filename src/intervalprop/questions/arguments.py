"""Between what a user passes or gets in Python, and the checked float64 tensors inside."""

import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from intervalprop.errors import BoundsWarning, InputError
from intervalprop.files import names as spelling
from intervalprop.files import units
from intervalprop.interval import Interval
from intervalprop.questions import categories
from intervalprop.questions.inputs import whole_within
from intervalprop.questions.schema import Schema


def as_boxes(lower: Any, upper: Any, schema: Schema) -> Interval:
    """From arrays in the order of the inputs, or from named columns."""
    _check_others(lower, upper, schema)
    box = Interval(_rows(lower, schema), _rows(upper, schema))
    if schema.categories and box.lower.shape == box.upper.shape:
        box = _spanned(box, schema)
    if not schema.discrete.any():
        return box.check()
    whole, ends = schema.discrete.to(box.lower.device), box.check().to("cpu")
    low, high = (
        torch.from_numpy(it).to(whole.device) for it in whole_within(ends.lower, ends.upper)
    )
    for name, empty in schema.split_inputs((low > high) & whole).items():
        if empty.any():
            raise InputError(f"{name!r} takes whole numbers, and a box has none in its range.")
    return Interval(low.where(whole, box.lower), high.where(whole, box.upper))


def as_given(x: Tensor, schema: Schema) -> Tensor:
    """`[..., inputs]` as `as_boxes` takes it: a category of numbers by its value."""
    for name, values in schema.categories.items():
        if sizes := categories.numbers(values):
            x, at = x.clone(), schema.input_groups[name].start
            x[..., at] = x.new_tensor(sizes)[x[..., at].round().long()]
    return x


def labels_of(values: Any) -> dict[str, Any]:
    """The keys of a pandas table, one row of it or a dictionary, by their text; else none."""
    labels: Any = getattr(values, "columns", getattr(values, "index", None))
    if isinstance(values, Mapping):
        labels = list(values)
    elif not (hasattr(labels, "dtype") and any(isinstance(it, str | tuple) for it in labels)):
        return {}
    # A header of two levels has the unit in the second.
    return {
        f"{it[0]} [{str(it[-1]).strip('[]()')}]" if isinstance(it, tuple) else str(it): it
        for it in labels
    }


def departs(name: str, given: Any, schema: Schema) -> np.ndarray:
    """Which of these values differ from the one that `name` had in every run."""
    value, cells = schema.constants[name], np.ravel(np.array(given, dtype=object)).tolist()
    if isinstance(value, str):
        other = {it for it in set(cells) if it != "" and categories.find(name, it, [value]) is None}
        return np.array([cell in other for cell in cells])
    return ~(abs(np.array(list(map(categories.number, cells))) - value) <= 1e-6 * abs(value))


def never_varied(name: str, schema: Schema) -> str:
    return (
        f"Every run had {name} = {schema.constants[name]}, so the model cannot tell what another "
        "value does. Give that value, or add runs that vary it."
    )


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


def _check_others(lower: Any, upper: Any, schema: Schema) -> None:
    """Named columns that are no inputs must not seem to count."""
    ends = [(it, keys) for it in (lower, upper) if (keys := labels_of(it))]
    used = set[str | None]()
    for values, keys in ends:
        used |= {_label(name, keys) for name in [*schema.inputs, *schema.outputs]}
        for name in schema.constants:
            if (label := _label(name, keys)) and (label == name or label not in used):
                check_units({name: units.stated(label, "")}, schema.units, "The table")
                if departs(name, values[keys[label]], schema).any():
                    raise InputError(never_varied(name, schema))
    ranged = [
        label
        for label, key in (ends[0][1].items() if len(ends) == 2 else ())
        if label not in used and label in ends[1][1] and _is_range(lower[key], upper[key])
    ]
    if ranged:
        message = f"The ranges of {ranged} have no effect. The inputs are {list(schema.inputs)}."
        warnings.warn(message, BoundsWarning, stacklevel=1)


def _is_range(lower: Any, upper: Any) -> bool:
    try:
        return bool((as_float64(lower, "") < as_float64(upper, "")).any())
    except (InputError, RuntimeError):
        return False


def _label(name: str, keys: Mapping[str, Any]) -> str | None:
    meant = [name] if name in keys else spelling.meant(name, keys, by_word=False)
    return meant[0] if len(meant) == 1 else None


def _rows(values: Any, schema: Schema) -> Tensor:
    is_named, device = bool(labels_of(values)), getattr(values, "device", None)
    values = _by_name(values, list(schema.inputs), schema.units)
    values = _numbered(values, schema, is_named) if schema.categories else values
    x = as_float64(values, "lower and upper")
    x = x.to(device) if isinstance(device, torch.device) else x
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
    if not names or not (keys := labels_of(values)):
        return values
    found = {}
    for name in names:
        if (label := _label(name, keys)) is None:
            raise InputError(f"The table has no column {name!r}; it needs {names}.")
        found[name] = label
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


def _numbered(values: Any, schema: Schema, is_named: bool) -> Any:
    """With the position of each category's value in place of the value."""
    cells = np.array(values.tolist() if isinstance(values, Tensor) else values, dtype=object)
    cells = cells.reshape(-1, 1) if schema.input_size == 1 else np.atleast_2d(cells)
    if cells.shape[1:] == (schema.input_size,):
        for name, known in schema.categories.items():
            column = cells[:, schema.input_groups[name].start]
            found = {it: _position(name, it, known, is_named) for it in set(column.tolist())}
            column[:] = [found[cell] for cell in column]
    return cells


def _position(name: str, value: Any, known: list[str], is_named: bool) -> int:
    """An array cannot hold a word, so there a number may stand for the word in that position."""
    size = math.nan if isinstance(value, str | bool | np.bool_) else categories.number(value)
    has_numbers = any(not math.isnan(categories.number(it)) for it in known)
    by_value = categories.numbers(known) or (has_numbers and is_named)
    if by_value or size not in range(len(known)):
        return categories.position(name, value, known)
    if categories.find(name, value, known) not in (None, size):
        raise InputError(
            f"{name} = {size:g} could be that value, or the position of {known[int(size)]!r}. Give "
            "the inputs by name, or this one as text."
        )
    return int(size)


def _spanned(box: Interval, schema: Schema) -> Interval:
    """With all values of each category that lie between its two ends."""
    for name, known in schema.categories.items():
        at = schema.input_groups[name].start
        ends = torch.stack([box.lower[:, at], box.upper[:, at]], dim=1).long()
        pairs, rows = ends.unique(dim=0, return_inverse=True)
        found = (categories.between(name, known[a], known[b], known) for a, b in pairs.tolist())
        spans = box.lower.new_tensor([categories.span(name, it, known) for it in found])
        box.lower[:, at], box.upper[:, at] = spans[rows].T
    return box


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
