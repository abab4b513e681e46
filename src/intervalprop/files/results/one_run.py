"""The outputs of one run: from a mesh file, from what CalculiX prints, or from a table."""

import dataclasses
import math
import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from intervalprop.errors import InputError
from intervalprop.files import reading
from intervalprop.files.meshes.calculix import Printout, is_printed, read_listings
from intervalprop.files.meshes.content import MeshFile, Quantity, is_mesh, read_content
from intervalprop.files.results.components import meanings
from intervalprop.files.results.result import LAST_STEP, SCALARS, Mesh, Result, UnsuitableError
from intervalprop.files.source import Source, Variable, stated_units
from intervalprop.files.store import unreadable

_PEAKS: dict[str, Callable[[np.ndarray], float]] = {
    "max": np.max,
    "min": np.min,
    "maxabs": lambda values: np.abs(values).max(),
}
_PEAK = re.compile(rf"({'|'.join(_PEAKS)})\((.+)\)", re.IGNORECASE)

_NODE_NUMBERS = re.compile(r"(global|pedigree)?_?node_?(ids?|numbers?|labels?)", re.IGNORECASE)


def _named(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?:{pattern})(\s*[\[(].*)?", re.IGNORECASE)


_GAP = r"[ _.:-]*"
_LABEL = rf"{_GAP}(id|no|nr|num|number|label|index)?\.?"
_NUMBER = _named(
    rf"(n|nid|eid|node|nodes|point|vertex|grid|elem|element|cell|face|ip|int{_GAP}pt|"
    rf"(integration|section){_GAP}point|(global)?{_GAP}node)?{_LABEL}"
)
_PLACE = r"coord|coords|coordinates?|loc|location|pos|position|points?|centroid|centre|center"
_POSITION = _named(
    rf"[xyz]|[xyz]{_GAP}({_PLACE})|({_PLACE}){_GAP}[xyz0-3]?|(coord\.)?coor[123]|c[xyz]"
)
_ALONG = _named(rf"r|s|radius|theta|phi|angle|(true{_GAP})?distance|arc{_GAP}length|station|depth")
_TIME = _named(rf"t|((flow|physical|total|step|simulation){_GAP})?time({_GAP}s)?|f|freq|frequency")
_COUNTER = _named(rf"(time{_GAP})?step|iter|iterations?|increment|frame|mode")
_RESTARTED = "Some rows repeat a time, as after a restart: the later row is used."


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
        return _from_mesh(path, names)
    if is_printed(path):
        return _from_printed(path, names)
    return _from_table(path, names, coordinates, encoding, placed)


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


def _from_mesh(path: Path, names: Sequence[str]) -> Result:
    with unreadable(path), np.errstate(all="ignore"):
        content = read_content(path)
        candidates = [[it for _, it in meanings(path, content.quantities, name)] for name in names]
        chosen = _in_one_place(candidates, names, path)
        cells = dataclasses.replace(content.cells, centred=chosen[0].centred)
        points = cells.positions()
        columns = {it.name: _loaded(it, len(points)) for it in chosen}
        numbers = None if cells.centred else _node_numbers(content)
    if len(columns) < len(names):
        raise UnsuitableError(f"{path}: {list(names)} name one quantity twice. Give each once.")
    mesh = Mesh(points, ["x", "y", "z"], numbers=numbers, cells=cells)
    values = np.concatenate(list(columns.values()), axis=1, dtype=np.float64)
    gaps = [np.isnan(columns[it.name]).any(axis=1) for it in chosen if it.gaps]
    if any((gap != gaps[0]).any() for gap in gaps) or (np.any(gaps) and len(gaps) < len(chosen)):
        raise UnsuitableError(
            f"{path} has {list(names)} on different parts of the mesh. Fit a model to each."
        )
    if np.any(gaps) and not gaps[0].all():
        mesh, values = mesh.at(np.flatnonzero(~gaps[0])), values[~gaps[0]]
    return Result(
        mesh if len(mesh) > 1 else SCALARS,
        values,
        {name: its.shape[1] for name, its in columns.items()},
        time=content.time,
        notes=(LAST_STEP,) * (content.steps > 1),
    )


def _loaded(quantity: Quantity, count: int) -> np.ndarray:
    values = quantity.load()
    if len(values) != count or not values.size or values.dtype.kind not in "biuf":
        raise ValueError(f"'{quantity.name}' has {len(values):,} values for {count:,} points")
    return values.reshape(count, -1)


def _node_numbers(content: MeshFile) -> np.ndarray | None:
    if content.node_numbers is not None:
        return content.node_numbers.reshape(len(content.cells.nodes), 1)
    for quantity in content.quantities:
        if not quantity.centred and _NODE_NUMBERS.fullmatch(quantity.name):
            return _loaded(quantity, len(content.cells.nodes))
    return None


def _in_one_place(
    candidates: list[list[Quantity]], names: Sequence[str], path: Path
) -> list[Quantity]:
    """Cell values come first: where a file has both, those at the nodes are their averages."""
    for centred in (True, False):
        chosen = [[it for it in each if it.centred == centred] for each in candidates]
        if all(chosen):
            return [each[-1] for each in chosen]
    at_nodes = [name for name, each in zip(names, chosen, strict=True) if each]
    at_cells = [name for name in names if name not in at_nodes]
    raise UnsuitableError(
        f"{path} has {at_nodes} at the nodes and {at_cells} on the cells, and averaging either "
        "would hide its peaks. Fit a model to each."
    )


def _from_printed(path: Path, names: Sequence[str]) -> Result:
    """From CalculiX's .dat file. `U@TIP` is U on the set TIP."""
    with unreadable(path):
        listings = read_listings(path)
        chosen, columns = zip(*(_listed(path, listings, name) for name in names), strict=True)
        numbers, *others = [it.numbers() for it in chosen]
    mesh = SCALARS
    if any(len(values) > 1 for values in columns):
        if not all(np.array_equal(numbers, other) for other in others):
            raise UnsuitableError(
                f"{path} lists {list(names)} at different points. Fit a model to each, or bound "
                f"scalars such as max({names[0]})."
            )
        labels = ["node"] if numbers.shape[1] == 1 else ["element", "point"]
        mesh = Mesh(numbers, labels, numbers=numbers)
    return Result(
        mesh,
        np.column_stack([values.reshape(len(mesh), -1) for values in columns]),
        {name: values.size // len(mesh) for name, values in zip(names, columns, strict=True)},
        time=max((it.time for it in chosen if it.time is not None), default=None),
        notes=(LAST_STEP,) * any(it.steps > 1 for it in chosen),
    )


def _listed(path: Path, listings: list[Printout], name: str) -> tuple[Printout, np.ndarray]:
    bare, _, wanted = name.partition("@")
    found = [
        (listing, part)
        for whole, part in meanings(path, [it.quantity for it in listings], bare)
        for listing in listings
        if listing.quantity is whole
    ]
    sets = [listing.set for listing, _ in found]
    found = [it for it in found if wanted.upper() in ("", it[0].set.upper())]
    if len(found) != 1:
        raise (UnsuitableError if found else InputError)(
            f"{path} lists '{bare}' for the sets {sets}. Choose one, as in {bare}@{sets[0]}."
        )
    return found[0][0], found[0][1].load()


def _from_table(
    path: Path,
    names: Sequence[str],
    coordinates: Sequence[str],
    encoding: str | None,
    placed: bool = True,
) -> Result:
    """From a row for each point, or from named arrays.

    Unless `placed`, no column need say where the rows lie.
    """
    source = reading.read(path, encoding, names).calling([*names, *coordinates])
    variables = source.variables(names)
    if inexact := [variable.name for variable in variables if not variable.exact]:
        raise UnsuitableError(f"{path}: {inexact} are intervals. A run has exact results.")
    count = len(variables[0].lower)
    columns = [variable.lower.reshape(count, -1) for variable in variables]
    outputs = [variable.name for variable in variables]
    mesh = SCALARS if count == 1 else _mesh(source, outputs, coordinates, variables[0].lower)
    if mesh is None and placed:
        raise InputError(
            f"{path} has {count:,} rows, but no column says which point each belongs to. It has "
            f"{source.names[:30]}. Add node numbers or positions, or name their columns with "
            "--coordinates."
        )
    mesh = mesh or _indices((count,))
    if mesh.grid or (count == 1 and any(column.size > 1 for column in columns)):
        if len({variable.lower.shape for variable in variables}) > 1:
            raise UnsuitableError(f"{path}: {outputs} differ in shape. Fit a model to each.")
        columns = [column.reshape(-1, 1) for column in columns]
        mesh = mesh if mesh.grid else _indices(variables[0].lower.shape[1:])
    values = np.concatenate(columns, axis=1)
    if mesh.history:
        kept = _without_restarts(mesh.points[:, 0])
        mesh, values = mesh.at(kept), values[kept]
    notes = (_RESTARTED,) * (len(values) < count)
    widths = {name: column.shape[1] for name, column in zip(outputs, columns, strict=True)}
    return Result(mesh, values, widths, stated_units(outputs, variables), notes=notes)


def _mesh(
    source: Source, outputs: list[str], coordinates: Sequence[str], first: np.ndarray
) -> Mesh | None:
    """Which columns say where a row's values lie."""
    rest = _numeric(source, [name for name in source.names if name not in outputs], len(first))
    varying = {name: it for name, it in rest.items() if np.ptp(it.lower, axis=0).any()}

    def named(pattern: re.Pattern[str], among: dict[str, Variable] = varying) -> list[Variable]:
        return [variable for name, variable in among.items() if pattern.fullmatch(name)]

    numbers = [it for it in named(_NUMBER) if it.lower.ndim == 1 and not (it.lower % 1).any()]
    placed = [it for it in named(_POSITION, rest) if it.name not in [n.name for n in numbers]]
    times = [it for it in named(_TIME) if _is_time(it)]
    if coordinates:
        axes = source.variables(coordinates)
    elif any(it.name in varying for it in placed) and not (times and _rises(times[0])):
        axes = placed
        axes += times[:1] if _repeats([*numbers, *placed]) else []
    elif numbers and not (times and _rises(times[0])):
        axes = numbers + (times[:1] if _repeats(numbers) else [])
    else:
        axes = times[:1] or named(_ALONG) or named(_COUNTER)[:1]
        axes = axes or [it for it in list(varying.values())[:1] if source.is_table and _rises(it)]
        axes = [] if len(axes) == 1 and _has_several_places(axes[0]) else axes
    if not axes:
        indexed = not source.is_table or source.path.suffix.lower() == ".npy"
        return _indices(first.shape) if indexed else None
    points = np.column_stack([it.lower.reshape(len(first), -1) for it in axes])
    labels = [it.name for it in axes]
    if points.shape[1] > len(labels):
        labels = list("xyz"[: points.shape[1]]) if points.shape[1] <= 3 else []
    history = len(labels) == 1 and bool(_TIME.fullmatch(labels[0]) or _COUNTER.fullmatch(labels[0]))
    numbered = np.column_stack([it.lower for it in numbers]) if numbers and not history else None
    return Mesh(
        points, labels, stated_units([it.name for it in axes], axes), numbered, None, history
    )


def _numeric(source: Source, names: list[str], count: int) -> dict[str, Variable]:
    """Those of the columns that might place the rows, and hold a number in each."""
    patterns = (_NUMBER, _POSITION, _ALONG, _TIME, _COUNTER)
    names = [name for name in names if any(it.fullmatch(name) for it in patterns)] or names[:1]
    try:
        found = source.variables(names) if names else []
    except InputError:
        if len(names) == 1:
            return {}
        return {k: v for name in names for k, v in _numeric(source, [name], count).items()}
    return {it.name: it for it in found if it.exact and len(it.lower) == count}


def _is_time(variable: Variable) -> bool:
    """`T` is more often a temperature, and `F` a force."""
    return variable.lower.ndim == 1 and not re.match(r"[TF]\b", variable.name)


def _rises(variable: Variable) -> bool:
    """Whether the values rise from row to row, but for a few restarts."""
    values = variable.lower
    return (
        values.ndim == 1
        and (np.diff(values) > 0).mean() > 0.7
        and (len(np.unique(values)) > len(values) / 2)
    )


def _repeats(variables: list[Variable]) -> bool:
    rows = np.column_stack([it.lower for it in variables])
    return len(np.unique(rows, axis=0)) <= len(rows) / 2


def _has_several_places(variable: Variable) -> bool:
    """Whether the values repeat more than restarts explain, as with a row for each probe."""
    values = variable.lower
    return (np.diff(values, axis=0) == 0).mean() > 0.4 or len(np.unique(values)) < len(values) / 2


def _without_restarts(times: np.ndarray) -> np.ndarray:
    """The rows in order of time. A restarted solver writes some times again: the last stands."""
    return len(times) - 1 - np.unique(times[::-1], return_index=True)[1]


def _indices(shape: tuple[int, ...]) -> Mesh:
    """The elements of an array are numbered by their indices."""
    shape = tuple(size for size in shape if size > 1)
    index = np.indices(shape).reshape(len(shape), math.prod(shape)).T.astype(np.float64)
    return Mesh(index, [f"index_{axis}" for axis in range(len(shape))], {}, index, grid=shape)
