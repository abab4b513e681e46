"""A model and a file of boxes in, a report out."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from intervalprop.decisions.report.page import Origin, Report
from intervalprop.decisions.requirements import parse_all
from intervalprop.interval import Interval
from intervalprop.model.boxes import box_labels, read_boxes
from intervalprop.model.surrogate import Surrogate
from intervalprop.pipelines.bases import space_of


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
    labels = box_labels(columns, space.schema)
    files = [("Model", checkpoint), ("Boxes", boxes), *(("Basis", path) for path in bases)]
    origin = Origin(title or f"Bounds for {boxes.name}", files)
    return Report(space, Interval.cat(it[0] for it in chunks), labels, requirements, origin)
