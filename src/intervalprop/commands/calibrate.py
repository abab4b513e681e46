"""`calibrate`: held-out data in, a checkpoint with wider bounds out."""

from pathlib import Path
from typing import Literal

from intervalprop.commands.options import Command, add_checkpoint, refuse_misplaced, refuse_missing


def declare(command: Command) -> None:
    add = command(
        "calibrate", "widen a model's bounds so that they enclose held-out data at a stated rate"
    )
    add_checkpoint(
        add,
        "runs or intervals, with outputs, that training never saw",
        "the new checkpoint, a .ckpt file",
    )
    add("--coverage", type=float, default=0.95, help="the rate of enclosure (default: 0.95)")
    add(
        "--scope",
        choices=["point", "field"],
        default="point",
        help="whether the rate holds for each output alone (default), or for all at once",
    )
    add("--encoding", help="that of a text file, such as cp1252 (default: detected)")


def run(
    checkpoint: Path,
    data: Path,
    output: Path,
    device: str,
    trust: bool,
    coverage: float,
    scope: Literal["point", "field"],
    encoding: str | None,
) -> None:
    refuse_misplaced("calibrate", checkpoint, data)
    refuse_missing(checkpoint, data)
    from intervalprop.decisions.calibrating import calibrate

    print(calibrate(checkpoint, data, output, device, trust, coverage, scope, encoding))
