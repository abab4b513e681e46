"""Exodus II, in classic netCDF or in HDF5."""

import glob
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from intervalprop.errors import InputError
from intervalprop.files import limits
from intervalprop.files.meshes.cells import POLYGON, SIZES, Cells
from intervalprop.files.meshes.content import MeshFile, Quantity, Step, stacked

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
_SEQUEL = re.compile(r"-s(\d{3,5})$")


def read(path: Path) -> MeshFile:
    """With `out.e-s002` and so on, in which a solver goes on each time that its mesh changes."""
    sequels = path.parent.glob(f"{glob.escape(path.name)}-s*")
    numbered = {int(it[1]): file for file in sequels if (it := _SEQUEL.search(file.name))}
    if numbered and (lost := set(range(2, max(numbered))) - set(numbered)):
        raise ValueError(f"its sequel {path.name}-s{min(lost):03} is missing")
    steps = [
        step
        for file in (path, *map(numbered.__getitem__, sorted(numbered)))
        for step in _steps(file)
    ]
    return MeshFile.last_of([replace(it, number=number) for number, it in enumerate(steps, 1)])


def _steps(path: Path) -> list[Step[MeshFile]]:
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
            for key in ("name_nod_var", "name_elem_var", "name_glo_var")
        ]

    def at_nodes(step: int, index: int) -> np.ndarray:
        with _variables(path) as held:
            if "vals_nod_var" in held:
                return _at(path, held, "vals_nod_var", step)[index]
            return _at(path, held, f"vals_nod_var{index + 1}", step)

    def at_cells(step: int, index: int) -> np.ndarray:
        keys = [f"vals_elem_var{index + 1}eb{block}" for block in numbered]
        with _variables(path) as held:
            pieces = [_at(path, held, key, step) if key in held else None for key in keys]
        return stacked(pieces, [len(block) for _, block in blocks])

    def of_whole(step: int, index: int) -> np.ndarray:
        with _variables(path) as held:
            return _at(path, held, "vals_glo_var", step)[index, None]

    cells, point = Cells.of(np.transpose(axes), blocks), Cells.of(np.zeros((1, 3)), [])

    def content(step: int) -> MeshFile:
        quantities = [
            Quantity(name, centred, partial(load, step, index), gaps=centred)
            for centred, load in ((False, at_nodes), (True, at_cells))
            for index, name in enumerate(names[centred])
        ]
        taken = {it.name for it in quantities}
        quantities += [
            Quantity(name, False, partial(of_whole, step, index), cells=point)
            for index, name in enumerate(names[2])
            if name not in taken
        ]
        return MeshFile(cells, quantities, numbers)

    return [Step(0, time, partial(content, at)) for at, time in enumerate(times.tolist() or [None])]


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

            from intervalprop.files import hdf5

            hdf5.check_opens(path)
            with h5py.File(stream) as file:
                yield file


def _values(path: Path, held: Mapping[str, Any], key: str, step: Any = slice(None)) -> np.ndarray:
    shape = held[key].shape
    limits.check_values(path, int(np.prod(shape[isinstance(step, int) :], dtype=float)))
    values = held[key][step]
    return values.astype(values.dtype.newbyteorder("="))


def _at(path: Path, held: Mapping[str, Any], key: str, step: int) -> np.ndarray:
    values = _values(path, held, key, step)
    return np.where(values > _NEVER_WRITTEN, np.inf, values)


def _block(variable: Any, nodes: np.ndarray) -> tuple[int, np.ndarray]:
    """Of a cell with more nodes than its VTK type, the last are left out."""
    name = variable.attrs["elem_type"] if hasattr(variable, "attrs") else variable.elem_type
    name = (name.decode() if isinstance(name, bytes) else str(name)).upper()
    if name[:3] not in _FAMILIES:
        raise ValueError(f"cells of type {name} are not read")
    kind = next((it for it in _FAMILIES[name[:3]] if SIZES[it] <= nodes.shape[1]), POLYGON)
    return kind, nodes[:, _ORDERS.get(kind, slice(SIZES.get(kind)))] - 1
