"""Held-out data in, a checkpoint with wider bounds out."""

import dataclasses
import warnings
from dataclasses import dataclass
from pathlib import Path

import torch
from tqdm import tqdm

from intervalprop import files
from intervalprop.atomic import refuse_overwrite
from intervalprop.emulation.emulator import emulator_of
from intervalprop.errors import BoundsWarning, InputError
from intervalprop.interval import Interval
from intervalprop.model import checkpoint as checkpoints
from intervalprop.model.calibration import Calibration, Scope, conformal_margin, conformal_rank
from intervalprop.model.flags import in_order
from intervalprop.model.inference import find_device
from intervalprop.model.surrogate import Surrogate
from intervalprop.runs.reading import read_runs_as
from intervalprop.runs.selection import read_held_out


@dataclass(frozen=True)
class Widened:
    """A new checkpoint, with the largest margin of each channel, and notes on the data."""

    path: Path
    calibration: Calibration
    margins: dict[str, float]
    notes: list[str]

    def __str__(self) -> str:
        kind = "runs" if self.calibration.on_points else "intervals"
        lines = [*self.notes, f"Calibrated on {self.calibration.samples} {kind}; wrote {self.path}"]
        lines += [
            f"  {k}: each bound moves out by at most {it:.4g}" for k, it in self.margins.items()
        ]
        return "\n".join(lines)


def calibrate(
    checkpoint: Path,
    data: Path,
    output: Path,
    device: str,
    trust: bool,
    coverage: float,
    scope: Scope,
    encoding: str | None,
) -> Widened:
    if output.suffix.lower() != ".ckpt":
        raise InputError(
            f"`calibrate` writes a checkpoint, so {output} must end in .ckpt. Try "
            "-o calibrated.ckpt, and give that to `propagate` for bounds."
        )
    refuse_overwrite(output, checkpoint, data)
    stored = checkpoints.read(checkpoint)
    surrogate = checkpoints.surrogate_in(stored, trust).to(find_device(device))
    surrogate.calibration, schema = None, surrogate.schema

    x, y, on_points, notes = _read(data, encoding, surrogate)
    conformal_rank(len(x), coverage)
    if seen := surrogate.domain.count_seen(x):
        warnings.warn(
            f"At least {seen} of the {len(x)} rows of {data} were used in training, so the "
            "margin may be too small for its coverage. Calibrate on data that `fit` has not seen.",
            BoundsWarning,
            stacklevel=1,
        )

    with torch.no_grad():
        rows = max(1, (1 << 14) // y.lower.shape[1])
        parts = tqdm(x.split(rows), desc="Calibrating", delay=2)
        predicted = Interval.cat(surrogate(part.to(surrogate.device)) for part in parts)
    scale = surrogate.scale.cpu().repeat(len(schema.coordinates))
    margin = conformal_margin(in_order(predicted.to("cpu")), y, coverage, scope, scale)

    header = stored[checkpoints.HEADER]
    header.pop("best", None)
    calibration = Calibration(margin, coverage, scope, len(x), on_points)
    header["surrogate"]["calibration"] = dataclasses.asdict(calibration)
    checkpoints.write(stored, output)
    largest = margin.view(-1, len(schema.channels)).amax(0).tolist()
    return Widened(output, calibration, dict(zip(schema.channels, largest, strict=True)), notes)


def _read(
    data: Path, encoding: str | None, surrogate: Surrogate
) -> tuple[Interval, Interval, bool, list[str]]:
    """As the model's own runs were read: only `fit RUNS` leaves failed ones out.

    Gives the inputs, the outputs, whether they are single runs, and notes.
    """
    if emulator_of(surrogate):
        runs = read_runs_as(data, surrogate.schema, encoding, **surrogate.provenance.options)
        if runs.samples.exact:
            return runs.samples.x, runs.samples.y, True, runs.notes
    return *read_held_out(files.read(data, encoding), surrogate.schema), []
