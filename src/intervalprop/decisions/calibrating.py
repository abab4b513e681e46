"""Held-out data in, a checkpoint with wider bounds out."""

import dataclasses
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from tqdm import tqdm

from intervalprop import files
from intervalprop.atomic import refuse_overwrite
from intervalprop.emulation.emulator import emulator_of
from intervalprop.emulation.held_out import HeldOut
from intervalprop.emulation.support import support
from intervalprop.emulation.vetting import is_poor
from intervalprop.errors import BoundsWarning, InputError
from intervalprop.interval import Interval
from intervalprop.model import checkpoint as checkpoints
from intervalprop.model import given
from intervalprop.model.calibration import Calibration, Scope, conformal_margin, conformal_rank
from intervalprop.model.flags import in_order
from intervalprop.model.inference import load
from intervalprop.model.surrogate import Surrogate
from intervalprop.runs.reading import read_runs_as
from intervalprop.runs.samples import Samples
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
    surrogate = load(checkpoint, device=device, trust=trust).surrogate
    notes = calibrate_in_place(surrogate, data, coverage, scope, encoding)
    calibration, channels = surrogate.calibration, surrogate.schema.channels
    assert calibration is not None
    if isinstance(surrogate, given.GivenNetwork):
        stored = checkpoints.of(surrogate.cpu())
    else:
        stored = checkpoints.read(checkpoint)
        stored[checkpoints.HEADER].pop("best", None)
        stored[checkpoints.HEADER]["surrogate"]["calibration"] = dataclasses.asdict(calibration)
    checkpoints.write(stored, output)
    largest = calibration.margin.view(-1, len(channels)).amax(0)
    if isinstance(surrogate, given.GivenNetwork) and surrogate.allowance:
        notes, largest = (
            [*notes, str(surrogate.allowance)],
            largest + surrogate.allowance.floor.amax(0),
        )
    return Widened(output, calibration, dict(zip(channels, largest.tolist(), strict=True)), notes)


def calibrate_in_place(
    surrogate: Surrogate, data: Any, coverage: float, scope: Scope, encoding: str | None
) -> list[str]:
    """Gives notes on the data."""
    surrogate.calibration, schema = None, surrogate.schema
    x, y, on_points, notes = _read(data, encoding, surrogate)
    conformal_rank(len(x), coverage)
    if seen := surrogate.domain.count_seen(x):
        warnings.warn(
            f"At least {seen} of the {len(x)} rows were used in training, so the "
            "margin may be too small for its coverage. Calibrate on data that `fit` has not seen.",
            BoundsWarning,
            stacklevel=1,
        )

    if isinstance(surrogate, given.GivenNetwork):
        _learn(surrogate, Samples(x, y, on_points), coverage)
    with torch.no_grad():
        rows = max(1, (1 << 14) // y.lower.shape[1])
        parts = tqdm(x.split(rows), desc="Calibrating", delay=2)
        predicted = Interval.cat(surrogate(part.to(surrogate.device)) for part in parts)
    scale = surrogate.scale.cpu().repeat(len(schema.coordinates))
    margin = conformal_margin(in_order(predicted.to("cpu")), y, coverage, scope, scale)

    surrogate.calibration = Calibration(margin, coverage, scope, len(x), on_points)
    return notes


def _learn(network: given.GivenNetwork, runs: Samples, coverage: float) -> None:
    """Where it may be trusted, and how well, which nothing but these runs can tell."""
    x, y = runs.x.centre, runs.y.centre.view(-1, len(network.scale))
    network.domain.fit(runs.x, runs.x)
    network.domain.checksums.fill_(-1)  # They did not train it.
    network.spread.copy_(y.std(0).where(y.std(0) > 0, 1))
    network.support, network.allowance = (
        support(network.schema, x, x[:0], x[:0, 0].long(), None),
        None,
    )
    network.poor = is_poor(network, x, runs.y.centre)
    network.allowance = HeldOut.of(runs, runs, pointwise=True).allowance(network, coverage)


def _read(
    data: Any, encoding: str | None, surrogate: Surrogate
) -> tuple[Interval, Interval, bool, list[str]]:
    """As the model's own runs were read: only `fit RUNS` leaves failed ones out.

    Gives the inputs, the outputs, whether they are single runs, and notes.
    """
    if emulator_of(surrogate):
        runs = read_runs_as(data, surrogate.schema, encoding, **surrogate.provenance.options)
        if runs.samples.exact:
            return runs.samples.x, runs.samples.y, True, runs.notes
    return *read_held_out(files.read(data, encoding), surrogate.schema), []
