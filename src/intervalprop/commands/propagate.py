"""`propagate`: a file of boxes in, a file of bounds out."""

import inspect
import json
import re
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from tqdm import tqdm

from intervalprop import files, propagation
from intervalprop.commands.common import find_device, refuse_overwrite, refuse_swapped
from intervalprop.errors import BoundsWarning, InputError
from intervalprop.files.numerals import is_number
from intervalprop.interval import Interval
from intervalprop.model.columns import named_columns, read_inputs, read_points
from intervalprop.model.flags import Tally
from intervalprop.model.model import Bounds, Query, load
from intervalprop.model.schema import Schema
from intervalprop.propagation import Certify, Engine

Columns = dict[str, np.ndarray]
# Boxes, their identifier columns, and the share of the file that is done after them.
Chunk = tuple[Interval, Columns, float]

_END_OF_RANGE = re.compile(
    r"(.+)[_ .-](lower|upper|min|max|lo|hi|low|high|lb|ub|tol)", re.IGNORECASE
)
_VALUES_PER_CHUNK = 1 << 20
# A search takes milliseconds a box, and the progress bar moves once a chunk.
_SEARCHED_VALUES_PER_CHUNK = 1 << 14


def run(
    checkpoint: Path,
    data: Path,
    output: Path,
    device: str,
    trust: bool,
    certify: bool,
    splits: int | None,
    worst_case: bool,
    coordinates: Path | None,
    figure: Path | None,
    engine: list[str] | None,
) -> None:
    refuse_swapped("propagate", checkpoint, data)
    refuse_overwrite(output, checkpoint, data, coordinates)
    if splits is not None and not certify:
        raise InputError("--splits is the budget of --certify; give both.")
    if figure:
        from intervalprop import figures

        figures.check_format(figure)
    model = load(checkpoint, engine=_engine(engine), device=find_device(device), trust=trust)
    schema = model.surrogate.schema
    points = read_points(coordinates, schema).points if coordinates else None
    certifier = certify if splits is None else Certify(splits)
    query = Query(model.surrogate, points, certifier, worst_case)
    first, identifiers = write_bounds(query, _chunks(data, query), output)
    if figure:
        shape = len(first.lower), len(query.coordinates), -1
        lower, upper = (
            schema.flatten_outputs(end, query.listed_points).cpu().numpy().reshape(shape)
            for end in (first.lower, first.upper)
        )
        mesh, labels = query.coordinates.numpy(), _labels(identifiers, schema)
        figures.bounds(figure, schema.channels, mesh, (lower, upper), labels=labels)
        print(f"Drew {figure}")


def write_bounds(query: Query, chunks: Iterable[Chunk], output: Path) -> tuple[Bounds, Columns]:
    """Write the bounds of every chunk, and return those of the first with its identifiers."""
    schema, tally, first = query.surrogate.schema, Tally(), None
    style = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    bar = tqdm(desc="Propagating", total=1.0, delay=1, bar_format=style)
    with files.writing(output) as writer, bar:
        for box, identifiers, done in chunks:
            bounds = query(box)
            columns = named_columns(bounds, schema)
            taken = {name.casefold() for name in [*columns, *schema.outputs, "coordinates"]}
            kept = {
                f"input_{name}" if name.casefold() in taken else name: values
                for name, values in identifiers.items()
            }
            writer.append(kept | columns)
            tally.add(bounds.flags)
            first = first or (bounds, identifiers)
            bar.update(min(done, 1.0) - bar.n)
        if schema.is_field:
            writer.attach("coordinates", query.coordinates.numpy())
    tally.warn()
    print(f"Wrote the bounds of {tally.boxes} boxes to {output}")
    if held := query.surrogate.calibration:
        what = "each single run" if held.on_points else "the true interval"
        where = "at each output" if held.scope == "point" else "at all outputs at once"
        print(
            f"Calibrated on {held.samples} samples to enclose {what} {where}: {held.coverage:.1%}"
        )
    assert first is not None
    return first


def _chunks(path: Path, query: Query) -> Iterator[Chunk]:
    schema = query.surrogate.schema
    names = list(schema.inputs)
    budget = _SEARCHED_VALUES_PER_CHUNK if query.surrogate.pointwise else _VALUES_PER_CHUNK
    rows = min(1 << 16, max(4, budget // query.values_per_box))
    for index, (source, done) in enumerate(files.read_chunks(path, names, rows)):
        box = read_inputs(source, schema)
        identifiers = source.others(names, len(box))
        if index == 0:
            _warn_of_unused_ranges(list(identifiers), schema)
        yield box, identifiers, done


def _warn_of_unused_ranges(columns: list[str], schema: Schema) -> None:
    outputs = {name.casefold() for name in schema.outputs}
    matches = [match for column in columns if (match := _END_OF_RANGE.fullmatch(column))]
    if unused := [match[0] for match in matches if match[1].casefold() not in outputs]:
        warnings.warn(
            f"The columns {unused} have no effect. A range is NAME_lower and NAME_upper, for NAME "
            f"among the model's inputs {list(schema.inputs)}.",
            BoundsWarning,
            stacklevel=1,
        )


def _labels(identifiers: Columns, schema: Schema) -> list[str]:
    """The first column that names the boxes: words if there are any, or else whole numbers."""
    outputs = {name.casefold() for name in schema.outputs}
    columns = [
        [str(value).strip() for value in values[:100].tolist()]
        for name, values in identifiers.items()
        if name.casefold() not in outputs and not _END_OF_RANGE.fullmatch(name)
    ]
    distinct = [cells for cells in columns if all(cells) and len(set(cells)) == len(cells)]
    words = [cells for cells in distinct if not all(map(is_number, cells))]
    numbers = [cells for cells in distinct if all(map(str.isdigit, cells))]
    return next(iter(words + numbers), [])


def _engine(words: list[str] | None) -> Engine | None:
    if not words:
        return None
    name, *settings = words
    choices = ["IBP", "CROWN", "AutoLiRPA", "GradientSearch", "COBYLA"]
    match = [choice for choice in choices if choice.lower() == name.rpartition(".")[2].lower()]
    if not match:
        raise InputError(f"There is no engine {name!r}. Choose one of {', '.join(choices)}.")
    engine = getattr(propagation, match[0])
    keys = list(inspect.signature(engine).parameters)
    pairs = [setting.partition("=")[::2] for setting in settings]
    for key, text in pairs:
        if key not in keys:
            offer = f"It has {', '.join(keys)}" if keys else "It has none"
            raise InputError(f"{match[0]} has no setting {key!r}. {offer}; write KEY=VALUE.")
        if not text:
            raise InputError(f"--engine: {key} needs a value. Write {key}=VALUE, without spaces.")
    try:
        return engine(**{key: _value(text) for key, text in pairs})
    except (TypeError, ValueError) as error:
        raise InputError(f"--engine {' '.join(words)}: {error}") from error


def _value(text: str) -> object:
    try:
        return json.loads(text.lower())
    except ValueError:
        return text
