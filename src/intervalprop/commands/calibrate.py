"""`calibrate`: held-out data in, a checkpoint with wider bounds out."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from intervalprop.commands.options import Command, add_checkpoint

if TYPE_CHECKING:
    from intervalprop.interval import Interval
    from intervalprop.model.surrogate import Surrogate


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
    from intervalprop.pipelines.calibrating import calibrate

    read = partial(_read, data, encoding)
    held, margins = calibrate(checkpoint, data, output, device, trust, coverage, scope, read)
    kind = "runs" if held.on_points else "intervals"
    print(f"Calibrated on {held.samples} {kind}; wrote {output}")
    for name, margin in margins.items():
        print(f"  {name}: each bound moves out by at most {margin:.4g}")


def _read(
    data: Path, encoding: str | None, surrogate: "Surrogate"
) -> tuple["Interval", "Interval", bool]:
    """As the model's own runs were read: only `fit RUNS` leaves failed ones out."""
    from intervalprop import files
    from intervalprop.decisions.trust import emulator_of
    from intervalprop.runs.selection import read_held_out

    if emulator_of(surrogate):
        from intervalprop.runs.reading import read_runs_as

        runs = read_runs_as(data, surrogate.schema, encoding)
        if runs.samples.exact:
            for note in runs.notes:
                print(note)
            return runs.samples.x, runs.samples.y, True
    return read_held_out(files.read(data, encoding), surrogate.schema)
