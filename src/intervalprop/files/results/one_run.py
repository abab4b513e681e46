"""The outputs of one run, from a result file of any kind."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from intervalprop.errors import InputError
from intervalprop.files.meshes.content import is_mesh
from intervalprop.files.meshes.printed import is_printed
from intervalprop.files.results import from_mesh, from_printed, from_table
from intervalprop.files.results.result import SCALARS, Result, UnsuitableError

_PEAKS: dict[str, Callable[[np.ndarray], float]] = {
    "max": np.max,
    "min": np.min,
    "maxabs": lambda values: np.abs(values).max(),
}
_PEAK = re.compile(rf"({'|'.join(_PEAKS)})\((.+)\)", re.IGNORECASE)


def read_result(
    path: Path, names: Sequence[str], coordinates: Sequence[str] = (), encoding: str | None = None
) -> Result:
    """`max(NAME)`, `min(NAME)` and `maxabs(NAME)` are scalars, unless the file has them itself."""
    if not path.exists():
        raise InputError(f"{path} does not exist")
    read = partial(_read, path, coordinates, encoding)
    try:
        return read(names)
    except InputError:
        if not any(map(_PEAK.fullmatch, names)):
            raise
    results = [_scalar(path, name, read) for name in names]
    return Result(
        SCALARS,
        np.column_stack([it.values for it in results]),
        {name: count for it in results for name, count in it.outputs.items()},
        {name: unit for it in results for name, unit in it.units.items()},
        max((it.time for it in results if it.time is not None), default=None),
        tuple(dict.fromkeys(note for it in results for note in it.notes)),
        min((it.rows for it in results if it.rows), default=None),
    )


def _read(
    path: Path,
    coordinates: Sequence[str],
    encoding: str | None,
    names: Sequence[str],
    placed: bool = True,
) -> Result:
    if is_mesh(path):
        return from_mesh.read(path, names)
    if is_printed(path):
        return from_printed.read(path, names)
    return from_table.read(path, names, coordinates, encoding, placed)


def _scalar(path: Path, name: str, read: Callable[..., Result]) -> Result:
    if not (peak := _PEAK.fullmatch(name)):
        if len((result := read([name])).mesh) > 1:
            raise UnsuitableError(
                f"{path}: '{name}' is a field, and other outputs are scalars. Fit a model to "
                f"each, or bound its peak, max({name})."
            )
        return result
    field = read([peak[2]], placed=False)
    if field.values.shape[1] > 1:
        raise UnsuitableError(
            f"{path}: '{peak[2]}' has {field.values.shape[1]} components. Choose a part of it, "
            f"as in {peak[1]}({peak[2]}_x), _magnitude or _mises."
        )
    finite = np.isfinite(field.values).all()
    value = _PEAKS[peak[1].lower()](field.values) if finite else np.nan
    # A history that was cut short may lack its peak, so its end is compared with the others'.
    time = float(field.mesh.points.max()) if field.mesh.history else field.time
    units = dict.fromkeys([name] * bool(field.units), next(iter(field.units.values()), ""))
    rows = None if field.mesh.history or field.mesh.cells else len(field.mesh)
    return Result(SCALARS, np.array([[value]]), {name: 1}, units, time, field.notes, rows)
