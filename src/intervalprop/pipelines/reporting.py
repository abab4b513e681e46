"""A model and a file of boxes in, a report out."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from intervalprop.files.text.numerals import is_number
from intervalprop.interval import Interval
from intervalprop.model.surrogate import Surrogate
from intervalprop.pipelines.bases import space_of
from intervalprop.questions.boxes import Columns, box_labels, read_boxes
from intervalprop.questions.requirements import parse_all
from intervalprop.reporting.page import Origin, Report


def of_files(
    surrogate: Surrogate,
    checkpoint: Path,
    boxes: Path,
    bases: Sequence[Path],
    require: Sequence[str],
    title: str | None,
    encoding: str | None,
) -> Report:
    requirements = parse_all(require, surrogate.schema)
    space = space_of(surrogate, bases, boxes, encoding)
    chunks = list(read_boxes(boxes, space.schema, 1 << 16, encoding))
    # Only the whole of a column shows whether it tells the boxes apart.
    columns = {name: np.concatenate([it[1][name] for it in chunks]) for name in chunks[0][1]}
    labels = box_labels(columns, space.schema) or _combined(columns)
    files = [("Model", checkpoint), ("Boxes", boxes), *(("Basis", path) for path in bases)]
    origin = Origin(title or f"Bounds for {boxes.name}", files)
    return Report(space, Interval.cat(it[0] for it in chunks), labels, requirements, origin)


def _combined(columns: Columns) -> list[str]:
    """Such as "slim, storm" from a design and a load case; numbered where that still repeats."""
    texts = [[str(cell).strip() for cell in values.tolist()] for values in columns.values()]
    words = [cells for cells in texts if any(cell and not is_number(cell) for cell in cells)]
    joined = [", ".join(filter(None, cells)) for cells in zip(*words[:2], strict=True)]
    counts = Counter(joined)
    return [
        name if name and counts[name] == 1 else f"box {number} {name}".strip()
        for number, name in enumerate(joined, 1)
    ]
