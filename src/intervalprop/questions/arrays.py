"""The schema of tensors that come with few names, or none."""

import math
from collections.abc import Mapping
from typing import Any, TypeGuard

import torch

from intervalprop.errors import InputError
from intervalprop.questions.schema import MOST_PARAMETERS, Schema

Shapes = dict[str, tuple[int, ...]]


def input_shapes(inputs: Any) -> Shapes:
    """From names of scalars, or a mapping from names to shapes. Empty for anything else."""
    if isinstance(inputs, Mapping):
        return {name: (it,) if isinstance(it, int) else tuple(it) for name, it in inputs.items()}
    inputs = [inputs] if isinstance(inputs, str) else inputs
    return dict.fromkeys(inputs, ()) if _are_names(inputs) else {}


def schema_of(inputs: Shapes, outputs: Any, points: Any, y: tuple[int, ...]) -> Schema:
    """`y` is the shape of one sample's outputs. `outputs` and `points` may be None."""
    named, size = input_shapes(outputs), math.prod(y)
    names, shapes = list(named), set(named.values())
    if any(shapes):
        if len(shapes) > 1 or math.prod(*shapes) * len(names) != size:
            raise InputError(f"An output has the shape {list(y)}, which is not that of {named}.")
        if len(names) > 1 and y[-1] != len(names):
            raise InputError(f"The last axis of an output must count {names}, but it is {list(y)}.")
        y = (*next(iter(shapes)), len(names))[: None if len(names) > 1 else -1]
    elif points is None and (
        len(names) == size or (not names and size <= MOST_PARAMETERS and len(y) < 2)
    ):
        names = names or (["y"] if size == 1 else [f"y{index}" for index in range(size)])
        return Schema(inputs, names, (), None, torch.zeros(1, 0))
    shape = y[:-1] if len(names) > 1 else y
    if points is None and shape:
        points = torch.cartesian_prod(
            *(torch.linspace(0, 1, it, dtype=torch.float64) for it in shape)
        )
    points = torch.as_tensor([] if points is None else points, dtype=torch.float64)
    if not len(points) or len(points) * max(1, len(names)) != size:
        raise InputError(
            f"An output has the shape {list(y)}, which is neither one value for each of {names}, "
            "nor a field with its `coordinates` and a last axis for those."
        )
    return Schema(inputs, names or ["y"], shape, None, points.reshape(len(points), -1))


def _are_names(value: Any) -> TypeGuard[list[str]]:
    return isinstance(value, list | tuple) and all(isinstance(it, str) for it in value)
