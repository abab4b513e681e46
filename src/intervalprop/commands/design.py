"""`design`: the best design that passes over its whole box."""

from pathlib import Path

from intervalprop.commands.options import Command, add_checkpoint, exit_with


def declare(command: Command) -> None:
    add = command("design", "choose the best nominal values, or the widest tolerances, that pass")
    add_checkpoint(
        add,
        "a YAML file with inputs, require, and minimise or maximise",
        "the design, as a file of boxes: .csv, .tsv, .xlsx, .npz or .h5",
    )


def run(checkpoint: Path, data: Path, output: Path, device: str, trust: bool) -> None:
    from intervalprop.model.inference import load
    from intervalprop.pipelines import designing
    from intervalprop.pipelines.guards import find_device, refuse_misplaced, refuse_overwrite

    refuse_misplaced("design", checkpoint, data)
    for path in (output, designing.worst_cases_path(output)):
        refuse_overwrite(path, checkpoint, data)
    model = load(checkpoint, device=find_device(device), trust=trust)
    found, written = designing.design(model.surrogate, data, output)
    print(found, written, sep="\n")
    exit_with(found.verdict)
