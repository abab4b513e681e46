"""`propagate`: a file of boxes in, a file of bounds out."""

from pathlib import Path

from intervalprop.commands.options import Command, add_checkpoint
from intervalprop.errors import InputError


def declare(command: Command) -> None:
    add = command("propagate", "bound the outputs over each box in a file")
    add_checkpoint(
        add,
        "the boxes: NAME_lower and NAME_upper, or an exact NAME, for each input",
        "a .csv, .tsv, .xlsx, .npz or .h5 file",
    )
    add("--certify", action="store_true", help="add provable outer bounds on the network")
    add("--splits", type=int, help="the budget of --certify for each box")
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
    certify: bool,
    splits: int | None,
    worst_case: bool,
    coordinates: Path | None,
    figure: Path | None,
    engine: list[str] | None,
) -> None:
    from intervalprop.model.columns import read_points
    from intervalprop.model.inference import Query, load
    from intervalprop.pipelines import propagating
    from intervalprop.pipelines.guards import find_device, refuse_overwrite, refuse_swapped
    from intervalprop.propagation import Certify
    from intervalprop.propagation.named import named_engine

    refuse_swapped("propagate", checkpoint, data)
    refuse_overwrite(output, checkpoint, data, coordinates)
    if splits is not None and not certify:
        raise InputError("--splits is the budget of --certify; give both.")
    if figure:
        from intervalprop import figures

        figures.check_format(figure)
    model = load(checkpoint, engine=named_engine(engine), device=find_device(device), trust=trust)
    schema = model.surrogate.schema
    points = read_points(coordinates, schema).points if coordinates else None
    certifier = certify if splits is None else Certify(splits)
    query = Query(model.surrogate, points, certifier, worst_case)
    print(written := propagating.propagate(query, data, output))
    if figure:
        propagating.draw(query, written, figure)
        print(f"Drew {figure}")
