"""A file of boxes in, a file of bounds out."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from tqdm import tqdm

from intervalprop import files
from intervalprop.model.boxes import Chunk, Columns, box_labels, read_boxes
from intervalprop.model.columns import named_columns
from intervalprop.model.flags import Tally
from intervalprop.model.inference import Bounds, Query
from intervalprop.model.surrogate import Surrogate

_VALUES_PER_CHUNK = 1 << 20
# A search takes milliseconds a box, and the progress bar moves once a chunk.
_SEARCHED_VALUES_PER_CHUNK = 1 << 14


@dataclass(frozen=True)
class Written:
    """A finished file of bounds, with its first chunk and that chunk's identifiers."""

    path: Path
    boxes: int
    first: Bounds
    identifiers: Columns
    surrogate: Surrogate

    def __str__(self) -> str:
        text = f"Wrote the bounds of {self.boxes} boxes to {self.path}"
        if held := self.surrogate.calibration:
            what = "each single run" if held.on_points else "the true interval"
            where = "at each output" if held.scope == "point" else "at all outputs at once"
            text += f"\nCalibrated on {held.samples} samples to enclose {what} {where}: "
            text += f"{held.coverage:.1%}"
        return text


def propagate(query: Query, boxes: Path, output: Path) -> Written:
    budget = _SEARCHED_VALUES_PER_CHUNK if query.surrogate.pointwise else _VALUES_PER_CHUNK
    rows = min(1 << 16, max(4, budget // query.values_per_box))
    return write_bounds(query, read_boxes(boxes, query.surrogate.schema, rows), output)


def write_bounds(query: Query, chunks: Iterable[Chunk], output: Path) -> Written:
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
    assert first is not None
    return Written(output, tally.boxes, *first, query.surrogate)


def draw(query: Query, written: Written, figure: Path) -> None:
    from intervalprop import figures

    schema, first = query.surrogate.schema, written.first
    shape = len(first.lower), len(query.coordinates), -1
    lower, upper = (
        schema.flatten_outputs(end, query.listed_points).cpu().numpy().reshape(shape)
        for end in (first.lower, first.upper)
    )
    mesh, labels = query.coordinates.numpy(), box_labels(written.identifiers, schema)
    figures.bounds(figure, schema.channels, mesh, (lower, upper), labels=labels)
