"""One run's outputs from a table with a row for each point, or from named arrays."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from intervalprop.errors import InputError
from intervalprop.files import names as spelling
from intervalprop.files import reading
from intervalprop.files.meshes.content import Quantity, Step
from intervalprop.files.results import components
from intervalprop.files.results.histories import curves
from intervalprop.files.results.result import (
    SCALARS,
    AbsentError,
    Extent,
    Mesh,
    Result,
    UnsuitableError,
)
from intervalprop.files.results.steps import Series
from intervalprop.files.source import Source, Variable, stated_units
from intervalprop.files.text.tecplot import SOLUTION_TIME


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
_TIME = _named(
    rf"t|((flow|physical|total|step|simulation){_GAP})?time({_GAP}s)?|f|freq\.?|frequency"
)
_COUNTER = _named(rf"(time{_GAP})?step|iter|iterations?|increment|frame|mode")
_BLANK = re.compile(r"([-+]?nan|n/?a|null|none)?", re.IGNORECASE)


def counts_iterations(mesh: Mesh) -> bool:
    return mesh.history and bool(re.match("iter", mesh.names[0], re.IGNORECASE))


def from_table(
    path: Path, names: Sequence[str], coordinates: Sequence[str], encoding: str | None, placed: bool
) -> Series:
    """Unless `placed`, no column need say where the rows lie."""
    source = reading.read(path, encoding, names)
    derived = {name: found for name in names if (found := _derived(source, name))}
    plain = [name for name in names if name not in derived]
    source = source.calling([*plain, *coordinates])
    read = dict(zip(plain, _variables(source, plain), strict=True))
    for name, (_, part) in derived.items():
        values = part.load()
        read[name] = Variable(name, values, values, exact=True)
    result = _result(source, [read[name] for name in names], coordinates, placed)
    notes = tuple(note for pair in derived.values() for note in components.guesses(*pair))
    result = replace(result, notes=notes)
    if SOLUTION_TIME in source.names and SOLUTION_TIME not in coordinates:
        return _by_time(result, source.array(SOLUTION_TIME))
    return curves(result, placed)


def _derived(source: Source, name: str) -> tuple[Quantity, Quantity] | None:
    """What several columns make up, such as `U_magnitude` or a complex value."""
    paired = components.is_paired(name, source.names)
    if not paired and source.calling([name], by_word=False).find(name):
        return None

    def load(column: str) -> np.ndarray:
        return _variables(source, [column])[0].lower

    held = [Quantity(spelling.bare(it), False, partial(load, it)) for it in source.names]
    try:
        (whole, part), *_ = components.meanings(source.path, held, name)
    except AbsentError:
        return None
    return (whole, part) if part.name != whole.name or part.is_amplitude else None


def _variables(source: Source, names: Sequence[str]) -> list[Variable]:
    """NaN where a cell is blank, as at the nodes that a solver masks."""
    try:
        return source.variables(names) if names else []
    except InputError:
        found = [group.name for group in source.require(names)]
        survey = source.survey(found)
        words = {word for cells in survey.words.values() for word in cells.tolist()}
        if survey.problems or survey.faults or not all(map(_BLANK.fullmatch, words)):
            raise
        variables = [survey.variables[name] for name in found]
        if len({len(it.lower) for it in variables}) > 1 or any(
            np.isinf(it.lower).any() or np.isnan(it.lower).all() for it in variables
        ):
            raise
        return variables


def _result(
    source: Source, variables: list[Variable], coordinates: Sequence[str], placed: bool
) -> Result:
    path = source.path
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
    widths = {name: column.shape[1] for name, column in zip(outputs, columns, strict=True)}
    return Result(mesh, np.concatenate(columns, axis=1), widths, stated_units(outputs, variables))


def _by_time(result: Result, times: np.ndarray) -> Series:
    def at(time: float) -> Result:
        rows = np.flatnonzero(times == time)
        mesh = result.mesh.at(rows) if len(rows) > 1 else SCALARS
        return replace(result, mesh=mesh, values=result.values[rows], extent=Extent(time))

    ordered = enumerate(np.unique(times).tolist(), start=1)
    return Series([Step(number, time, partial(at, time)) for number, time in ordered])


def _mesh(
    source: Source, outputs: list[str], coordinates: Sequence[str], first: np.ndarray
) -> Mesh | None:
    """Which columns say where a row's values lie."""
    others = [name for name in source.names if name not in (*outputs, SOLUTION_TIME)]
    rest = _numeric(source, others, len(first))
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
    steps = np.diff(values, axis=0)
    curves = (steps > 0).mean() > 0.7
    return (steps == 0).mean() > 0.4 or (len(np.unique(values)) < len(values) / 2 and not curves)


def _indices(shape: tuple[int, ...]) -> Mesh:
    """The elements of an array are numbered by their indices."""
    shape = tuple(size for size in shape if size > 1)
    index = np.indices(shape).reshape(len(shape), math.prod(shape)).T.astype(np.float64)
    return Mesh(index, [f"index_{axis}" for axis in range(len(shape))], {}, index, grid=shape)
