"""A file of boxes, chunk by chunk."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from intervalprop import files
from intervalprop.files.text.numerals import is_number
from intervalprop.interval import Interval
from intervalprop.model.boxes import assembly, by_row
from intervalprop.model.boxes.claims import claims
from intervalprop.model.columns import join_inputs
from intervalprop.model.schema import Schema

Columns = dict[str, np.ndarray]
# Boxes, their identifier columns, and the share of the file that is done after them.
Chunk = tuple[Interval, Columns, float]


def read_boxes(
    path: Path, schema: Schema, rows: int, encoding: str | None = None
) -> Iterator[Chunk]:
    source = files.read(path, encoding, list(schema.inputs)).parts()
    if naming := by_row.naming_column(source, schema):
        variables, identifiers = by_row.read_by_row(source, naming, schema)
        box = join_inputs(variables, schema, source.path)
        for start in range(0, len(box), rows):
            cut = slice(start, start + rows)
            own = {name: values[cut] for name, values in identifiers.items()}
            yield box[cut], own, min(cut.stop / len(box), 1.0)
    else:
        yield from _by_column(source, schema, rows)


def _by_column(source: files.Source, schema: Schema, rows: int) -> Iterator[Chunk]:
    found = claims(source.names, schema, source.path)
    assembly.check_present(found, source.names, schema, source.path)
    used = [label for label, claim in found.items() if claim.role and claim.name in schema.inputs]
    for index, (chunk, done) in enumerate(source.chunks(used, rows)):
        parts = assembly.parts_of(chunk, list(found), used)
        variables = assembly.assembled(parts, found, schema, source.path, by_row=False)
        box = join_inputs(variables, schema, source.path)
        identifiers = chunk.others(used, len(box))
        if index == 0:  # Arrays with several values in a row are not among the identifiers.
            others = {label: identifiers.get(label, np.empty(0)) for label in source.names}
            assembly.warn_of_unused(others, found, schema)
        yield box, identifiers, done


def box_labels(identifiers: Columns, schema: Schema) -> list[str]:
    """The first column that names the boxes: words if there are any, or else whole numbers."""
    outputs = {name.casefold() for name in schema.outputs}
    columns = [
        [str(value).strip() for value in values.tolist()]
        for name, values in identifiers.items()
        if name.casefold() not in outputs and not assembly.is_part_of_range(name)
    ]
    distinct = [cells for cells in columns if all(cells) and len(set(cells)) == len(cells)]
    words = [cells for cells in distinct if not all(map(is_number, cells))]
    numbers = [cells for cells in distinct if all(map(str.isdigit, cells))]
    return next(iter(words + numbers), [])
