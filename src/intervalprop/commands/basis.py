"""`basis`: smooth modes for an input that is a field."""

from pathlib import Path

from intervalprop.commands.options import Command, add_trust, refuse_missing
from intervalprop.errors import InputError


def declare(command: Command) -> None:
    add = command("basis", "make smooth modes for an input field, for propagate --basis")
    add("checkpoint", type=Path, help="a model from fit or study")
    add("-o", "--output", type=Path, required=True, help="a .csv, .xlsx, .npz or .h5 file")
    add("--length", type=float, help="from a correlation length, in the unit of the positions")
    add("--points", metavar="COUNT_OR_FILE", help="from control points")
    add("--runs", type=Path, help="from the fields in this file of runs")
    add("--modes", type=int, help="how many to take from --runs (default: 99.9%% of the variance)")
    add("--positions", type=Path, help="a file of the sensors' positions (default: 0 to 1)")
    add("--input", dest="name", help="the field, if the model has several")
    add_trust(add)


def run(
    checkpoint: Path,
    output: Path,
    length: float | None,
    points: str | None,
    runs: Path | None,
    modes: int | None,
    positions: Path | None,
    name: str | None,
    trust: bool,
) -> None:
    if [length, points, runs].count(None) != 2:
        raise InputError("Give one of --length, --points and --runs.")
    if modes is not None and runs is None:
        raise InputError("--modes goes with --runs. For a number of smooth modes, give --points.")
    refuse_missing(checkpoint, runs, positions)
    from intervalprop.atomic import refuse_overwrite
    from intervalprop.decisions import basis_files as bases
    from intervalprop.model.inference import load

    refuse_overwrite(output, checkpoint, runs, positions, Path(points) if points else None)
    schema = load(checkpoint, trust=trust).surrogate.schema
    name = bases.field_named(schema, name)
    if runs is not None:
        made = bases.from_runs(schema, name, runs, modes)
    elif length is not None:
        made = bases.from_length(schema, name, positions, length)
    else:
        made = bases.from_points(schema, name, positions, str(points))
    print(made.write(output, schema))
