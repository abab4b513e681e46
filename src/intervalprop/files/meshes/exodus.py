"""Exodus II, in classic netCDF or in HDF5."""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from intervalprop.errors import InputError
from intervalprop.files import limits
from intervalprop.files.meshes.cells import POLYGON, SIZES, Cells
from intervalprop.files.meshes.content import MeshFile, Quantity, stacked

# The VTK types of each family, by the first letters of its name: the richest first.
_FAMILIES = {
    **dict.fromkeys(["SPH", "CIR"], (1,)),
    **dict.fromkeys(["BAR", "BEA", "TRU", "EDG", "ROD"], (21, 3)),
    **{"TRI": (22, 5), "QUA": (28, 23, 9), "SHE": (28, 23, 9, 5, 3)},
    **{"TET": (24, 10), "PYR": (27, 14), "WED": (26, 13), "HEX": (25, 12)},
}
_ORDERS = {
    25: [*range(12), *range(16, 20), *range(12, 16)],
    26: [*range(9), *range(12, 15), *range(9, 12)],
}
_NEVER_WRITTEN = 9.9e36


def read(path: Path) -> MeshFile:
    with _variables(path) as held:
        get = partial(_values, path, held)
        axes = [get(f"coord{axis}") for axis in "xyz" if f"coord{axis}" in held] or get("coord")
        numbered = sorted(int(key[7:]) for key in held if re.fullmatch(r"connect\d+", key))
        blocks = [_block(held[f"connect{n}"], get(f"connect{n}")) for n in numbered]
        times = get("time_whole") if "time_whole" in held else np.empty(0)
        numbers = get("node_num_map") if "node_num_map" in held else None
        names = [
            [row.tobytes().split(b"\0")[0].decode(errors="replace").strip() for row in get(key)]
            if key in held and len(times)
            else []
            for key in ("name_nod_var", "name_elem_var")
        ]

    def at_nodes(index: int) -> np.ndarray:
        with _variables(path) as held:
            if "vals_nod_var" in held:
                return _last(path, held, "vals_nod_var")[index]
            return _last(path, held, f"vals_nod_var{index + 1}")

    def at_cells(index: int) -> np.ndarray:
        keys = [f"vals_elem_var{index + 1}eb{block}" for block in numbered]
        with _variables(path) as held:
            pieces = [_last(path, held, key) if key in held else None for key in keys]
        return stacked(pieces, [len(block) for _, block in blocks])

    quantities = [
        Quantity(name, centred, partial(load, index), gaps=centred)
        for centred, load in ((False, at_nodes), (True, at_cells))
        for index, name in enumerate(names[centred])
    ]
    cells = Cells.of(np.transpose(axes), blocks)
    return MeshFile(
        cells, quantities, numbers, len(times), float(times[-1]) if len(times) else None
    )


@contextmanager
def _variables(path: Path) -> Iterator[Mapping[str, Any]]:
    with path.open("rb") as stream:
        start = stream.read(4)
        if start == b"CDF\x05":
            raise InputError(f"{path} is in the CDF-5 form. Convert it with `nccopy -k nc4`.")
        stream.seek(0)
        if start.startswith(b"CDF"):
            from scipy.io import netcdf_file

            # SciPy warns if an error's traceback still holds a view of the mapped file.
            with warnings.catch_warnings(action="ignore"):
                try:
                    file = netcdf_file(stream, mmap=True)
                except MemoryError:
                    raise ValueError("its header is garbled") from None
                with file:
                    yield file.variables
        else:
            import h5py

            with h5py.File(stream) as file:
                yield file


def _values(path: Path, held: Mapping[str, Any], key: str, step: Any = slice(None)) -> np.ndarray:
    shape = held[key].shape
    limits.check_values(path, int(np.prod(shape[isinstance(step, int) :], dtype=float)))
    values = held[key][step]
    return values.astype(values.dtype.newbyteorder("="))


def _last(path: Path, held: Mapping[str, Any], key: str) -> np.ndarray:
    values = _values(path, held, key, held["time_whole"].shape[0] - 1)
    return np.where(values > _NEVER_WRITTEN, np.inf, values)


def _block(variable: Any, nodes: np.ndarray) -> tuple[int, np.ndarray]:
    """Of a cell with more nodes than its VTK type, the last are left out."""
    name = variable.attrs["elem_type"] if hasattr(variable, "attrs") else variable.elem_type
    name = (name.decode() if isinstance(name, bytes) else str(name)).upper()
    if name[:3] not in _FAMILIES:
        raise ValueError(f"cells of type {name} are not read")
    kind = next((it for it in _FAMILIES[name[:3]] if SIZES[it] <= nodes.shape[1]), POLYGON)
    return kind, nodes[:, _ORDERS.get(kind, slice(SIZES.get(kind)))] - 1
