"""`propagate`: a file of boxes in, a file of bounds out."""

from pathlib import Path

from intervalprop.commands.options import (
    Command,
    add_certify,
    add_checkpoint,
    add_requirements,
    check_requirements,
    exit_with,
    refuse_misplaced,
    refuse_missing,
)


def declare(command: Command) -> None:
    add = command("propagate", "bound the outputs over each box in a file")
    add_checkpoint(
        add,
        "a question in YAML; or a table with NAME_lower and NAME_upper, or NAME, for each input",
        "a .csv, .tsv, .xlsx, .npz or .h5 file; for a field also .vtu or .xdmf",
    )
    add_requirements(add)
    add("--drivers", action="store_true", help="add each input's share of each output's width")
    add_certify(add)
    add("--worst-case", action="store_true", help="add the inputs that attain each bound")
    add("--coordinates", type=Path, help="a file of points at which to evaluate a field")
    add("--figure", type=Path, help="draw the first boxes into this .png, .pdf or .svg")
    add(
        "--engine",
        nargs="+",
        metavar=("CLASS", "KEY=VALUE"),
        help="another engine, such as: AutoLiRPA method=alpha-CROWN, or: GradientSearch starts=16",
    )


def run(
    checkpoint: Path,
    data: Path,
    output: Path,
    device: str,
    trust: bool,
    require: list[str],
    given: list[str],
    exit_status: bool,
    basis: list[Path],
    encoding: str | None,
    drivers: bool,
    certify: bool,
    gap: float | None,
    seconds: float | None,
    splits: int | None,
    worst_case: bool,
    coordinates: Path | None,
    figure: Path | None,
    engine: list[str] | None,
) -> None:
    refuse_misplaced("propagate", checkpoint, data)
    refuse_missing(checkpoint, data, coordinates, *basis)
    from intervalprop import api
    from intervalprop.atomic import refuse_overwrite
    from intervalprop.decisions.verdicts import worst_verdict
    from intervalprop.model.inference import load
    from intervalprop.propagation import Certify
    from intervalprop.propagation.named import named_engine
    from intervalprop.questions.columns import read_points

    refuse_overwrite(output, checkpoint, data, coordinates, *basis)
    check_requirements(require, exit_status, data)
    certifier = Certify.asked(certify, gap, seconds, splits)
    if figure:
        from intervalprop.reporting import charts

        charts.check_format(figure)
    model = load(checkpoint, engine=named_engine(engine), device=device, trust=trust)
    written = api.propagate(
        model,
        data,
        output,
        coordinates=coordinates and read_points(coordinates, model.surrogate.schema).points,
        certify=certifier,
        worst_case=worst_case,
        drivers=drivers,
        basis=basis,
        encoding=encoding,
        require=require,
        given=given,
    )
    print(written)
    if figure:
        written.first.figure().write(figure)
        print(f"Drew {figure}")
    if exit_status:
        exit_with(worst_verdict(written.verdicts))
