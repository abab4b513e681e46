"""A file of boxes, chunk by chunk."""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from intervalprop import files
from intervalprop.errors import BoundsWarning
from intervalprop.files.text.numerals import is_number
from intervalprop.files.text.ranges import parse_range as parse_range
from intervalprop.interval import Interval
from intervalprop.model.columns import read_inputs
from intervalprop.model.schema import Schema

Columns = dict[str, np.ndarray]
# Boxes, their identifier columns, and the share of the file that is done after them.
Chunk = tuple[Interval, Columns, float]

_END_OF_RANGE = re.compile(
    r"(.+)[_ .-](lower|upper|min|max|lo|hi|low|high|lb|ub|tol)", re.IGNORECASE
)


def read_boxes(
    path: Path, schema: Schema, rows: int, encoding: str | None = None
) -> Iterator[Chunk]:
    names = list(schema.inputs)
    for index, (source, done) in enumerate(files.read_chunks(path, names, rows, encoding)):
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


def box_labels(identifiers: Columns, schema: Schema) -> list[str]:
    """The first column that names the boxes: words if there are any, or else whole numbers."""
    outputs = {name.casefold() for name in schema.outputs}
    columns = [
        [str(value).strip() for value in values.tolist()]
        for name, values in identifiers.items()
        if name.casefold() not in outputs and not _END_OF_RANGE.fullmatch(name)
    ]
    distinct = [cells for cells in columns if all(cells) and len(set(cells)) == len(cells)]
    words = [cells for cells in distinct if not all(map(is_number, cells))]
    numbers = [cells for cells in distinct if all(map(str.isdigit, cells))]
    return next(iter(words + numbers), [])
