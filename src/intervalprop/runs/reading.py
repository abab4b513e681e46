"""Runs as a solver left them, as a schema and samples."""

import dataclasses
import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop import files
from intervalprop.errors import InputError
from intervalprop.files import names
from intervalprop.files.results.result import Behind
from intervalprop.files.source import stated_units
from intervalprop.interval import Interval
from intervalprop.questions.arguments import check_units
from intervalprop.questions.columns import join_inputs, join_outputs
from intervalprop.questions.schema import Schema
from intervalprop.runs import inputs as notes
from intervalprop.runs import selection
from intervalprop.runs.columns import Column, Kind
from intervalprop.runs.inputs import Choice, likely_results
from intervalprop.runs.options import Names, Sentinels, listed, option, sentinel_values, spelt
from intervalprop.runs.provenance import Provenance
from intervalprop.runs.samples import Samples
from intervalprop.runs.selection import Points, check_intervals, check_shapes
from intervalprop.runs.sheet import Sheet
from intervalprop.runs.ties import on_ties, ties_in

_PLACES = re.compile(
    r"coord(inate)?s?|points|nodes|mesh|grid|positions?|xy|xyz|[xyzrst]|times?", re.I
)


@dataclass(frozen=True)
class RunSet:
    """The good runs, and the inputs of those that failed.

    Attributes:
        notes: All that there is to tell the user about the file.
        provenance: The part of that which was guessed, for the model to keep.
        rows: The user's number for each good run.
        behind: By channel, for those that are the peak of a field.
    """

    schema: Schema
    samples: Samples
    failed: Float[Tensor, "runs inputs"]
    notes: list[str]
    provenance: Provenance = Provenance()
    rows: Sequence[int] = ()
    behind: dict[int, Behind] = dataclasses.field(default_factory=dict)


def read_runs(
    path: files.Readable,
    outputs: Names | None,
    inputs: Names | None = None,
    coordinates: Points = None,
    channel_axis: int | None = None,
    integers: Names | None = (),
    encoding: str | None = None,
    sentinels: Sentinels | None = None,
    steps: str | int | None = None,
    status: str | None = None,
) -> RunSet:
    """The arguments are those of `Runs`, but `path` may be a DataFrame or a mapping of arrays.

    `coordinates` may then also be the points themselves, as an array or a table.
    """
    outputs, inputs, integers = (listed(it) for it in (outputs, inputs, integers))
    if not outputs:
        source = files.read(path, encoding)
        raise InputError(
            f"Name the outputs with {option(source, 'outputs')}. "
            f"{source.path} offers {source.names[:50]}."
        )
    sheet = Sheet(path, outputs, inputs, encoding, steps, status)
    coordinates = _by_name(coordinates)
    if sheet.elsewhere and not isinstance(coordinates, str | None):
        raise InputError("Result files hold their own points. Give `coordinates` as names in them.")
    sheet.read_outputs(spelt(coordinates) if isinstance(coordinates, str) else [], onto=None)
    if not sheet.elsewhere and coordinates is None:
        coordinates = _likely_coordinates(sheet)
    held = None if sheet.elsewhere else selection.held_in(sheet.source, coordinates)
    choice = sheet.choose_inputs([held])
    sheet.leave_out_sentinels(choice, sentinel_values(sentinels))
    schema = _schema(sheet, choice, coordinates, channel_axis)
    schema = dataclasses.replace(
        schema,
        integers=_integers(sheet, choice, integers),
        categories=choice.categories,
        constants=choice.constants,
        unused=choice.unproven,
    )
    said = notes.on_columns(schema, choice, sheet.columns, sheet.files)
    said += [f"Coordinates: {held}"] * bool(held)
    guesses, advice = [], []
    if not inputs:
        doubtful = likely_results(choice, sheet.after_outputs, sheet.ledger.good)
        guesses = notes.on_guesses(sheet.source, choice, doubtful)
        advice = notes.on_whole_numbers(sheet.source, schema, _few_whole(sheet, choice))
    return _run_set(sheet, choice, schema, [*said, *guesses, *advice], guesses)


def read_runs_as(
    path: files.Readable,
    schema: Schema,
    encoding: str | None = None,
    sentinels: Sentinels | None = None,
    steps: str | int | None = None,
    status: str | None = None,
) -> RunSet:
    """By the names, the categories and the mesh of a trained model."""
    sheet = Sheet(path, schema.outputs, list(schema.inputs), encoding, steps, status)
    sheet.read_outputs((), schema.mesh if schema.is_field else None)
    known = dict(zip(schema.inputs, sheet.inputs, strict=True))
    choice = sheet.choose_inputs([], {known[name]: it for name, it in schema.categories.items()})
    sheet.leave_out_sentinels(choice, sentinel_values(sentinels))
    return _run_set(sheet, choice, schema, [], [])


def misgivings(
    path: files.Readable,
    outputs: Names | None,
    inputs: Names | None,
    held: list[str | None],
    encoding: str | None,
) -> list[str]:
    """What `read_runs` would leave out, for a reader that takes every row and column as it is.

    `held` are the names that are neither inputs nor outputs.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            sheet = Sheet(path, listed(outputs), listed(inputs), encoding)
            sheet.read_outputs((), None)
            sheet.leave_out_sentinels(choice := sheet.choose_inputs(held), None)
    except InputError:
        return []  # That reader has refusals of its own.
    unused = {name: kind for name, kind in choice.unused.items() if kind is not Kind.CONSTANT}
    remedy = selection.without(list(unused), [*unused, *(it.name for it in choice.columns)])
    said = [
        f"{name!r} counts as an input here, but looks like none ({kind.value}). If so, {remedy}"
        for name, kind in ({} if inputs else unused).items()
    ]
    if rows := sheet.ledger.notes():
        rows = [f"  {line.partition(' (if it is')[0].strip()}" for line in rows if line[0] == " "]
        lead = "every row is learnt here, but these look like no good runs. Take them out, or use"
        said.append("\n".join([f"{lead} `intervalprop fit RUNS`, which does.", *rows]))
    return said


def read_failed(
    source: files.Source, inputs: list[str], outputs: list[str], listing: str
) -> list[dict[str, float | str]] | None:
    """The inputs of a table in which no run has a result; None for any other table.

    `read_runs` refuses such a table, but a small batch of runs may well be one. `listing` is the
    column that would name the result files.
    """
    source = source.calling([*inputs, *outputs], by_word=False)
    blank = outputs if all(map(source.find, outputs)) else [listing]
    found = {name: column for name in [*inputs, *blank] if (column := source.find(name))}
    if len(found) < len(inputs) + len(blank):
        return None
    survey = source.survey(found.values())
    columns = {name: Column.of(source, survey, column) for name, column in found.items()}
    if any(it.problem or not it.is_scalar for it in columns.values()):
        return None
    if np.all([columns[name].finite for name in blank], axis=0).any():
        return None
    if blank == [listing] and any(columns[listing].texts):
        return None
    return [
        {name: columns[name].cell(row) for name in inputs} for row in range(columns[blank[0]].rows)
    ]


def _by_name(coordinates: Points) -> Points:
    """A path, or a list of names, as the one string that the command line would give."""
    if isinstance(coordinates, list | tuple) and all(isinstance(it, str) for it in coordinates):
        coordinates = ",".join(coordinates)
    return str(coordinates) or None if isinstance(coordinates, str | Path) else coordinates


def _likely_coordinates(sheet: Sheet) -> str | None:
    """The one array with a name such as `x` that has a row for each point, and not for each run."""
    shape = sheet.columns[sheet.outputs[0]].numbers.lower.shape
    found = [
        name
        for name in filter(_PLACES.fullmatch, sheet.source.names if len(shape) > 1 else [])
        if name not in sheet.inputs + sheet.outputs
        and (variable := sheet.source.survey([name]).variables.get(name))
        and variable.lower.shape[0] == shape[1] != shape[0]
        and variable.lower.shape[1:] in ((), (1,), (2,), (3,))
    ]
    return found[0] if len(found) == 1 and len(shape) == 2 else None


def _schema(sheet: Sheet, choice: Choice, coordinates: Points, axis: int | None) -> Schema:
    xs = [column.numbers for column in choice.columns]
    ys = [sheet.columns[name].numbers for name in sheet.outputs]
    inputs = {variable.name: variable.lower.shape[1:] for variable in xs}
    units = stated_units([variable.name for variable in xs + ys], xs + ys)
    check_intervals(sheet.source, xs, ys)
    if sheet.results:
        schema = Schema.of_results(inputs, sheet.results, units)
        if ys and (schema.is_field or any(variable.lower.ndim > 1 for variable in ys)):
            raise InputError(
                f"{sheet.source.path}: {sheet.outputs} are in the table and {sheet.elsewhere} in "
                "the result files, and they differ in shape. Fit a model to each."
            )
        return dataclasses.replace(schema, outputs=sheet.outputs + schema.outputs)
    check_shapes(sheet.source, ys)
    shape = ys[0].lower.shape[1:] if math.prod(ys[0].lower.shape[1:]) > 1 else ()
    axis, mesh = (
        selection.locate(sheet.source, shape, coordinates, axis) if shape else selection.SCALARS
    )
    points = torch.tensor(mesh.points, dtype=torch.float64)
    return Schema(inputs, sheet.outputs, shape, axis, points, mesh.names, units, mesh.units)


def _integers(sheet: Sheet, choice: Choice, given: Names) -> list[str]:
    columns, found = {column.name: column for column in choice.columns}, []
    flag = option(sheet.source, "integers")
    for name in spelt(given, sheet.source):
        if (meant := names.find(name, columns, column=True)) is None:
            raise InputError(f"{flag} names {name!r}, but the inputs are {list(columns)}.")
        values = columns[meant].numbers.lower
        rows = np.flatnonzero((values.reshape(len(values), -1) % 1 > 0).any(1) & sheet.ledger.good)
        if len(rows):
            raise InputError(
                f"{sheet.source.path}, row {sheet.ledger.rows[rows[0]]}: {name} is "
                f"{values[rows[0]]}, which is not a whole number. Drop it from {flag}."
            )
        found.append(meant)
    return [name for name in columns if name in found and name not in choice.categories]


def _few_whole(sheet: Sheet, choice: Choice) -> list[str]:
    """The inputs that look like counts."""
    scalars = {
        it.name: it.numbers.lower[sheet.ledger.good] for it in choice.columns if it.is_scalar
    }
    return [name for name, it in scalars.items() if not (it % 1).any() and np.ptp(it) <= 12]


def _run_set(
    sheet: Sheet, choice: Choice, schema: Schema, said: list[str], guesses: list[str]
) -> RunSet:
    ledger, source = sheet.ledger, sheet.source
    xs = [sheet.kept(column, ledger.good) for column in choice.columns]
    ys = [sheet.kept(sheet.columns[name], ledger.good) for name in sheet.outputs]
    x, exact = join_inputs(xs, schema, source.path), all(variable.exact for variable in xs + ys)
    behind = {}
    if results := sheet.results:
        check_units(results.units, schema.units, source.path)
        kept = ledger.good[sheet.with_results]
        values = (results.values if kept.all() else results.values[kept]).reshape(len(x), -1)
        if not all(variable.exact for variable in xs + ys):
            raise InputError(f"{source.path} has intervals, but a result file is of a single run.")
        if ys:
            values = np.column_stack([*(variable.lower for variable in ys), values])
        y = Interval.point(torch.from_numpy(values))
        for channel, it in results.behind.items():
            behind[len(ys) + channel] = dataclasses.replace(it, values=it.values[kept])
    else:
        y = join_outputs(ys, schema, source.path)
    finite = [column.finite for column in choice.columns]
    placed = np.all([ledger.failed, ~ledger.misplaced, *finite], axis=0)
    failed = join_inputs([sheet.kept(it, placed) for it in choice.columns], schema, source.path)
    notes = [*said, *(results.notes if results else ()), *sheet.notes, *ledger.notes()]
    provenance = Provenance([*guesses, *sheet.notes, *ledger.guesses()], sheet.options)
    provenance = (Provenance.of(results, len(ys)) if results else Provenance()) + provenance
    if exact and (ties := ties_in(schema, x.lower)):
        notes, provenance = notes + on_ties(ties), dataclasses.replace(provenance, ties=ties)
    centres, rows = (failed.lower + failed.upper) / 2, ledger.rows[ledger.good].tolist()
    return RunSet(schema, Samples(x, y, exact), centres, notes, provenance, rows, behind)
