"""The outputs of one run: from a mesh file, a circuit simulator's, or a table."""

import re
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from intervalprop.errors import InputError
from intervalprop.files.coordinates import vertices
from intervalprop.files.meshes.calculix_tables import is_printed
from intervalprop.files.meshes.content import is_mesh
from intervalprop.files.results.circuits import from_circuit, from_log, is_circuit
from intervalprop.files.results.on_mesh import from_mesh, from_printed
from intervalprop.files.results.result import (
    SCALARS,
    AbsentError,
    Behind,
    Extent,
    Result,
    UnsuitableError,
    distinct,
)
from intervalprop.files.results.steps import Series, Steps, Worse
from intervalprop.files.results.tables import counts_iterations, from_table


class _Reduction(NamedTuple):
    """From a field to a number, given its `[points]` values and their places.

    For a peak, `worse` tells which of two such numbers is worse, and `sign` is that of `Behind`.
    `mirrored`: it is the peak of the field and its negative together.
    """

    of: Callable[[np.ndarray, np.ndarray], float]
    worse: Worse | None = None
    sign: int = 0
    mirrored: bool = False


def _place_of_peak(values: np.ndarray, places: np.ndarray) -> float:
    """Between the points, unless it is at an end of the curve."""
    places, rows = np.unique(places[~np.isnan(values), 0], return_index=True)
    values = values[~np.isnan(values)][rows]
    node = values.argmax(keepdims=True)
    return (vertices(places, values, node) if 0 < node[0] < len(values) - 1 else places[node])[0]


_REDUCTIONS = {
    "max": _Reduction(lambda values, _: np.nanmax(values), np.maximum, 1),
    "min": _Reduction(lambda values, _: np.nanmin(values), np.minimum, -1),
    "maxabs": _Reduction(lambda values, _: np.nanmax(abs(values)), np.maximum, 1, mirrored=True),
    "last": _Reduction(lambda values, _: values[-1]),
    "argmax": _Reduction(_place_of_peak),
    "argmin": _Reduction(lambda values, places: _place_of_peak(-values, places)),
}
_REDUCED = re.compile(rf"({'|'.join(_REDUCTIONS)})\((.+)\)", re.IGNORECASE)


def read_result(
    path: Path,
    names: Sequence[str],
    coordinates: Sequence[str] = (),
    encoding: str | None = None,
    steps: Steps = Steps(),
) -> Result:
    """`max(NAME)` and the other reductions are scalars, unless the file has them itself."""
    if not path.exists():
        raise InputError(f"{path} does not exist")
    series = partial(_series, path, coordinates, encoding)

    def read(names: Sequence[str]) -> Result:
        return steps.read(path, series(names, True).mapped(_measured), None)

    try:
        return read(names)
    except InputError:
        if not any(map(_REDUCED.fullmatch, names)):
            raise
    results = []
    for name in names:
        if found := _REDUCED.fullmatch(name):
            reduced = series([found[2]], False).mapped(partial(_reduced, path, found))
            results.append(steps.read(path, reduced, _REDUCTIONS[found[1].lower()].worse))
        elif len((result := read([name])).mesh) == 1:
            results.append(result)
        else:
            raise UnsuitableError(
                f"{path}: '{name}' is a field, and other outputs are scalars. Fit a model to "
                f"each, or bound its peak, max({name})."
            )
    return _side_by_side(results)


def _series(
    path: Path, coordinates: Sequence[str], encoding: str | None, names: Sequence[str], placed: bool
) -> Series:
    if is_mesh(path):
        return from_mesh(path, names)
    if is_printed(path):
        return from_printed(path, names)
    table = partial(from_table, path, names, coordinates, encoding, placed)
    if is_circuit(path):
        try:
            return from_circuit(path, names, placed)
        except AbsentError:
            with suppress(InputError):
                return table()
            raise
    try:
        return table()
    except InputError:
        if logged := from_log(path, names):
            return logged
        raise


def _measured(field: Result) -> Result:
    """With its extent. A history that was cut short may lack its peak."""
    mesh, blank = field.mesh, np.isnan(field.values).any(axis=1)
    extent = field.extent
    if mesh.history:
        end = float(mesh.points.max())
        extent = Extent(rows=end) if counts_iterations(mesh) else Extent(time=end)
        if blank[-1]:  # That is no mask: the solver diverged.
            return replace(field, values=np.nan_to_num(field.values, nan=np.inf), extent=extent)
    if blank.any():
        places = mesh.points[blank] if mesh.numbers is None else mesh.numbers[blank]
        pattern = zlib.crc32(np.sort(places, axis=0).tobytes())
        extent = replace(extent, blanks=int(blank.sum()), pattern=pattern)
    return replace(field, extent=extent)


def _reduced(path: Path, name: re.Match[str], field: Result) -> Result:
    function, field = name[1].lower(), _measured(field)
    if field.values.shape[1] > 1:
        raise UnsuitableError(
            f"{path}: '{name[2]}' has {field.values.shape[1]} components. Choose a part of it, "
            f"as in {name[1]}({name[2]}_x), _magnitude or _mises."
        )
    if function == "last" and len(field.mesh) > 1 and not field.mesh.history:
        raise UnsuitableError(
            f"{path}: no column of times or iterations says which '{name[2]}' is the last. Name "
            "one `time` or `iteration`."
        )
    is_place, is_curve = function.startswith("arg"), field.mesh.points.shape[1] == 1
    if is_place and not (is_curve and field.mesh.names):
        raise UnsuitableError(
            f"{path}: '{name[2]}' is no curve along one coordinate, so {name[0]} has no meaning."
        )
    reduction, values = _REDUCTIONS[function], field.values[:, 0]
    usable = not (np.isinf(values).any() or np.isnan(values).all())
    value = reduction.of(values, field.mesh.points) if usable else np.nan
    extent, mesh = field.extent, field.mesh
    if function == "last":  # Iterations end when they have converged.
        extent = replace(extent, rows=None)
    elif not (mesh.history or mesh.cells):
        extent = replace(extent, rows=len(mesh))
    unit = next(iter((mesh if is_place else field).units.values()), None)
    unread = field.beyond * (function in ("min", "last"))
    behind = {}
    if reduction.sign and len(mesh) > 1:
        both = np.concatenate([values, -values]) if reduction.mirrored else values
        behind[0] = Behind(
            reduction.sign, both, mesh, mesh.points if is_curve and both is values else None
        )
    units = {} if unit is None else {name[0]: unit}
    return Result(
        SCALARS, np.array([[value]]), {name[0]: 1}, units, extent, field.notes, unread, behind
    )


def _side_by_side(results: list[Result]) -> Result:
    extents = [it.extent for it in results]
    extent = Extent(
        max((it.time for it in extents if it.time is not None), default=None),
        min((it.rows for it in extents if it.rows), default=None),
        max(it.blanks for it in extents),
        sum(it.pattern for it in extents),
    )
    starts = np.cumsum([0, *(it.values.shape[1] for it in results)])
    return Result(
        SCALARS,
        np.column_stack([it.values for it in results]),
        {name: count for it in results for name, count in it.outputs.items()},
        {name: unit for it in results for name, unit in it.units.items()},
        extent,
        tuple(distinct(note for it in results for note in it.notes)),
        np.column_stack([it.beyond for it in results]),
        {int(start): it.behind[0] for start, it in zip(starts, results, strict=False) if it.behind},
    )
