"""Any number of boxes in, a file of their bounds out."""

import itertools
from collections import Counter
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from intervalprop import files
from intervalprop.decisions.analysis import Analysis, with_progress
from intervalprop.decisions.verdicts import settling_columns, tallied
from intervalprop.digits import aligned
from intervalprop.errors import counted
from intervalprop.model.bounds import Listing
from intervalprop.model.calibration import Calibration
from intervalprop.questions.tables import Chunk


@dataclass(frozen=True)
class Written:
    """A finished file of bounds, with its `first` chunk of boxes."""

    path: Path
    boxes: int
    first: Listing
    calibration: Calibration | None
    verdicts: Counter[str]
    settling: Path | None = None

    def __str__(self) -> str:
        lines = [f"Wrote the bounds of {counted(self.boxes, 'box')} to {self.path}"]
        if along := self.first.path_along(self.path):
            lines[0] += f", and a row for each point to {along}"
        if self.first.fits_screen and len(self.first.bounds.lower) == self.boxes:
            lines += aligned(self.first.rows())
        if held := self.calibration:
            what = "each single run" if held.on_points else "the true interval"
            where = "at each output" if held.scope == "point" else "at all outputs at once"
            lines.append(
                f"Calibrated on {counted(held.samples, 'sample')} to enclose {what} {where}: "
                f"{held.coverage:.1%}"
            )
        if self.settling:
            lines.append(f"Wrote the runs that would settle undecided boxes to {self.settling}")
        return "\n".join(lines + [f"Verdicts: {tallied(self.verdicts)}"] * bool(self.verdicts))


def write_bounds(analysis: Analysis, chunks: Iterable[Chunk], output: Path) -> Written:
    first, along = None, None
    with files.writing(output) as writer, ExitStack() as stack:
        for box, identifiers, _ in with_progress(chunks):
            listing = analysis(box, identifiers).listing
            if first is None:
                writer.locate((first := listing).mesh)
                if path := listing.path_along(output):
                    along = stack.enter_context(files.writing(path))
            writer.append(listing.columns())
            if along:
                along.append(listing.along(analysis.flags.boxes - len(box) + 1))
    analysis.warn()
    assert first is not None
    calibration = analysis.query.surrogate.calibration
    return Written(
        output,
        analysis.flags.boxes,
        first,
        calibration,
        analysis.counts,
        _settling(analysis, output),
    )


def _settling(analysis: Analysis, output: Path) -> Path | None:
    """Under a new name, since the user may have filled in the results of an earlier one."""
    if not analysis.settling:
        return None
    names = (f"{output.stem}_runs{f'-{it}' * bool(it)}.csv" for it in itertools.count())
    path = next(it for it in map(output.with_name, names) if not it.exists())
    with files.writing(path) as writer:
        writer.append(settling_columns(analysis.settling, analysis.query.surrogate.schema))
    return path
