"""A file of boxes in, a file of bounds out."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from intervalprop import files
from intervalprop.decisions.analysis import Analysis, rows_at_once, tallied, with_progress
from intervalprop.errors import counted
from intervalprop.files.results import Mesh
from intervalprop.model.inference import Bounds, Query, named_columns
from intervalprop.model.surrogate import Surrogate
from intervalprop.pipelines.glance import glance
from intervalprop.questions.boxes import Chunk, Columns, box_labels, read_boxes


@dataclass(frozen=True)
class Written:
    """A finished file of bounds, with its first chunk and that chunk's identifiers."""

    path: Path
    boxes: int
    first: Bounds
    identifiers: Columns
    surrogate: Surrogate
    verdicts: Counter[str]
    table: list[str]

    def __str__(self) -> str:
        text = f"Wrote the bounds of {counted(self.boxes, 'box')} to {self.path}"
        text = "\n".join([text, *self.table])
        if held := self.surrogate.calibration:
            what = "each single run" if held.on_points else "the true interval"
            where = "at each output" if held.scope == "point" else "at all outputs at once"
            text += f"\nCalibrated on {counted(held.samples, 'sample')} to enclose {what} "
            text += f"{where}: {held.coverage:.1%}"
        return text + (f"\nVerdicts: {tallied(self.verdicts)}" if self.verdicts else "")


def propagate(
    analysis: Analysis, boxes: Path, output: Path, encoding: str | None = None
) -> Written:
    chunks = read_boxes(boxes, analysis.schema, rows_at_once(analysis.query), encoding)
    return _write(analysis, chunks, output)


def write_bounds(query: Query, chunks: Iterable[Chunk], output: Path) -> Written:
    return _write(Analysis(query), chunks, output)


def _write(analysis: Analysis, chunks: Iterable[Chunk], output: Path) -> Written:
    query, first = analysis.query, None
    schema = query.surrogate.schema
    with files.writing(output) as writer:
        writer.locate(_mesh(query))
        for box, identifiers, _ in with_progress(chunks):
            findings = analysis(box)
            bounds = findings.bounds
            columns = named_columns(bounds, schema) | analysis.columns(findings)
            taken = {name.casefold() for name in [*columns, *schema.outputs, "coordinates"]}
            kept = {
                f"input_{name}" if name.casefold() in taken else name: values
                for name, values in identifiers.items()
            }
            writer.append(kept | columns)
            first = first or (findings, identifiers)
    analysis.warn()
    assert first is not None
    (findings, identifiers), boxes = first, analysis.flags.boxes
    whole = len(findings.bounds.lower) == boxes
    table = glance(query, findings, identifiers) if whole else []
    return Written(
        output, boxes, findings.bounds, identifiers, query.surrogate, analysis.counts, table
    )


def draw(query: Query, written: Written, figure: Path) -> None:
    from intervalprop.reporting import charts

    schema, first = query.surrogate.schema, written.first
    shape = len(first.lower), len(query.coordinates), -1
    lower, upper = (
        schema.flatten_outputs(end, query.listed_points).cpu().numpy().reshape(shape)
        for end in (first.lower, first.upper)
    )
    labels = box_labels(written.identifiers, schema)
    charts.bounds(figure, schema.channels, _mesh(query), (lower, upper), labels=labels)


def _mesh(query: Query) -> Mesh:
    schema = query.surrogate.schema
    if query.listed_points:
        return Mesh(query.coordinates.numpy(), schema.coordinate_names, schema.coordinate_units)
    return schema.mesh
