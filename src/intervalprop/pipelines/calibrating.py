"""Held-out data in, a checkpoint with wider bounds out."""

import dataclasses
import warnings
from collections.abc import Callable
from pathlib import Path

import torch
from tqdm import tqdm

from intervalprop.errors import BoundsWarning, InputError
from intervalprop.interval import Interval
from intervalprop.model import checkpoint as checkpoints
from intervalprop.model.calibration import Calibration, Scope, conformal_margin, conformal_rank
from intervalprop.model.flags import in_order
from intervalprop.model.surrogate import Surrogate
from intervalprop.pipelines.guards import find_device, refuse_misplaced, refuse_overwrite


def calibrate(
    checkpoint: Path,
    data: Path,
    output: Path,
    device: str,
    trust: bool,
    coverage: float,
    scope: Scope,
    read: Callable[[Surrogate], tuple[Interval, Interval, bool]],
) -> tuple[Calibration, dict[str, float]]:
    """`read` gives the inputs and outputs in `data`, and whether they are single runs.

    Also gives the largest margin of each channel.
    """
    refuse_misplaced("calibrate", checkpoint, data)
    if output.suffix.lower() != ".ckpt":
        raise InputError(
            f"`calibrate` writes a checkpoint, so {output} must end in .ckpt. Try "
            "-o calibrated.ckpt, and give that to `propagate` for bounds."
        )
    refuse_overwrite(output, checkpoint, data)
    stored = checkpoints.read(checkpoint)
    surrogate = checkpoints.surrogate_in(stored, trust).to(find_device(device))
    surrogate.calibration, schema = None, surrogate.schema

    x, y, on_points = read(surrogate)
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
    return calibration, dict(zip(schema.channels, largest, strict=True))
