"""MATLAB files. Those up to v7 are read by SciPy; v7.3 is HDF5."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io

from intervalprop.files import limits
from intervalprop.files.arrays.entries import Entry
from intervalprop.files.store import text_array


def entries(path: Path) -> list[Entry]:
    """Every variable, with vectors made 1-D and the fields of a struct named `struct/field`."""
    with path.open("rb") as stream:
        start = stream.read(520)
    if b"\x89HDF" in (start[:4], start[512:516]):
        from intervalprop.files.arrays import hdf5

        return hdf5.entries(path)
    limits.check_bytes(path, limits.MAX_UNSTREAMED_BYTES)
    with path.open("rb") as stream:
        # SciPy cannot list an object, such as a string or a table, and calls them all "None".
        old = scipy.io.matlab.matfile_version(stream)[0] == 0
        parts = [("all", stream)] if old else scipy.io.matlab.varmats_from_mat(stream)
        named = [part for name, part in parts if name]
        limits.check_values(path, sum(map(_size, named)))
        return [
            entry
            for part in named
            for name, value in scipy.io.loadmat(part).items()
            if not name.startswith("__")
            for entry in _flattened(_own_name(name, value), value)
        ]


def _size(part: IO[bytes]) -> int:
    try:
        return sum(math.prod(shape) for _, shape, _ in scipy.io.whosmat(part))
    except TypeError:
        return 0


def _own_name(name: str, value: Any) -> str:
    opaque = name == "None" and isinstance(value, scipy.io.matlab.MatlabOpaque)
    return value[0][0].decode(errors="replace") if opaque else name


def _flattened(name: str, value: Any) -> Iterator[Entry]:
    if type(value) is not np.ndarray:
        yield Entry.refused(name, "a sparse matrix or a MATLAB object, such as a string or table")
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _flattened(f"{name}/{field}", value.flat[0][field])
    else:
        values = value.ravel() if value.ndim == 2 and 1 in value.shape else value
        if values.dtype.kind == "U":  # The rows of a character matrix are padded with spaces.
            yield Entry.of(name, np.strings.rstrip(values))
        elif not values.dtype.hasobject:
            yield Entry.of(name, values)
        elif values.ndim == 1 and all(map(_is_text, values)):
            yield Entry.of(name, text_array(["".join(cell) for cell in values]))
        else:
            yield Entry.refused(name, "a cell or struct array", values.shape)


def _is_text(cell: Any) -> bool:
    return isinstance(cell, np.ndarray) and cell.dtype.kind == "U" and cell.ndim == 1
