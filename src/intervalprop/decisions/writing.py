"""Any number of boxes in, a file of their bounds out."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from intervalprop import files
from intervalprop.decisions.analysis import Analysis, with_progress
from intervalprop.decisions.verdicts import settling_columns, tallied
from intervalprop.digits import aligned, outwards
from intervalprop.errors import counted
from intervalprop.interval import Interval
from intervalprop.model.bounds import Listing
from intervalprop.model.calibration import Calibration
from intervalprop.model.given import GivenNetwork
from intervalprop.model.network import NetworkSurrogate
from intervalprop.model.query import Query
from intervalprop.questions.tables import Chunk, Columns

_WORTH_TELLING, _MOST_NAMED = 0.01, 12


@dataclass(frozen=True)
class Written:
    """A finished file of bounds, with its `first` chunk of boxes."""

    path: Path
    boxes: int
    first: Listing
    calibration: Calibration | None
    verdicts: Counter[str]
    settling: Path | None = None
    remarks: tuple[str, ...] = ()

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
        lines += [*self._left(), *self.remarks]
        if self.settling:
            lines.append(f"Wrote the runs that would settle undecided boxes to {self.settling}")
        return "\n".join(lines + [f"Verdicts: {tallied(self.verdicts)}"] * bool(self.verdicts))

    def _left(self) -> Iterator[str]:
        """Of a single box, given the conditions."""
        added = self.first.added if self.boxes == 1 else {}
        names = [it.removesuffix("_given_lower") for it in added if it.endswith("_given_lower")]
        for name in names[:_MOST_NAMED]:
            low, high = (float(added[f"{name}_given_{it}"][0]) for it in ("lower", "upper"))
            if low < high:
                yield f"As given, {name} lies within {' to '.join(outwards(low, high))}."


def write_bounds(analysis: Analysis, chunks: Iterable[Chunk], output: Path) -> Written:
    first, along, remarks = None, None, tuple[str, ...]()
    with files.writing(output) as writer, ExitStack() as stack:
        for box, identifiers, _ in with_progress(chunks):
            listing = analysis(box, identifiers).listing
            if first is None:
                writer.locate((first := listing).mesh)
                remarks = tuple(_remarks(analysis.query, box[:1]))
                if path := listing.path_along(output):
                    along = stack.enter_context(files.writing(path))
            writer.append(listing.columns())
            if along:
                along.append(listing.along(analysis.flags.boxes - len(box) + 1))
    analysis.warn()
    assert first is not None
    remarks += tuple(filter(None, [analysis.chances.on_tails if analysis.chances else ""]))
    calibration = analysis.query.surrogate.calibration
    return Written(
        output,
        analysis.flags.boxes,
        first,
        calibration,
        analysis.counts,
        _settling(analysis, output),
        remarks,
    )


def _remarks(query: Query, first: Interval) -> Iterator[str]:
    """On what the allowance rests on."""
    surrogate, schema = query.surrogate, query.surrogate.schema
    if query.request.certifier:
        yield "The certified bounds are proved for the network, not for the solver."
    elif isinstance(surrogate, GivenNetwork):
        yield "These bounds come from a search of the network. --certify adds proved ones."
    if isinstance(surrogate, NetworkSurrogate) and surrogate.allowance:
        yield str(surrogate.allowance)
    elif query.request.basis is None:
        shares = surrogate.unseen_share(first[:, : schema.input_size].to(surrogate.device))[0]
        if (share := float(shares.max())) >= _WORTH_TELLING:
            yield (
                f"In the first box, {share:.0%} of the width of {schema.channels[shares.argmax()]} "
                "allows for shapes of the input fields that no run took."
            )


def _settling(analysis: Analysis, output: Path) -> Path | None:
    runs, schema = analysis.settling, analysis.query.surrogate.schema
    return write_runs(settling_columns(runs, schema), output) if runs else None


def write_runs(inputs: Columns, beside: Path) -> Path:
    """Under a new name, since the user may have filled in the results of an earlier one."""
    names = (f"{beside.stem}_runs{f'-{it}' * bool(it)}.csv" for it in itertools.count())
    path = next(it for it in map(beside.with_name, names) if not it.exists())
    with files.writing(path) as writer:
        writer.append(inputs)
    return path
