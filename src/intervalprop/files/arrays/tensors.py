"""PyTorch files that hold a tensor or a dictionary of tensors."""

import pickle
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

from intervalprop.errors import InputError
from intervalprop.files import limits
from intervalprop.files.arrays.entries import Entry, Pieces, sliced


def entries(path: Path) -> list[Entry]:
    """The tensors by key (`outer/inner` when nested); a lone tensor is named by the file's stem."""
    limits.check_bytes(path, limits.MAX_UNSTREAMED_BYTES)
    try:
        content = torch.load(path, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError as error:
        raise InputError(
            f"{path} is damaged or holds pickled Python objects, which are never loaded. "
            "Save a plain dictionary of tensors."
        ) from error
    return list(_flattened("", content if isinstance(content, dict) else {path.stem: content}))


def _flattened(prefix: str, content: dict[Any, Any]) -> Iterator[Entry]:
    for key, value in content.items():
        name = f"{prefix}{key}"
        if isinstance(value, dict):
            yield from _flattened(f"{name}/", value)
        elif isinstance(value, torch.Tensor):
            if value.layout != torch.strided or value.is_quantized or value.is_nested:
                yield Entry.refused(name, "a sparse, nested or quantised tensor")
            else:
                yield Entry(name, tuple(value.shape), partial(_pieces, value))
        elif isinstance(value, list | tuple) and set(map(type, value)) in ({str}, {int}, {float}):
            yield Entry.of(name, np.array(value))
        else:
            yield Entry.refused(name, f"a Python {type(value).__name__}")


def _pieces(tensor: torch.Tensor, rows: int) -> Pieces:
    if tensor.is_floating_point() and tensor.element_size() < 4:  # NumPy has no bfloat16.
        tensor = tensor.float()
    yield from sliced(tensor.numpy(force=True), rows)
