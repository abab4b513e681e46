"""`design`: the best design that passes over its whole box."""

from pathlib import Path

from intervalprop.commands.options import (
    Command,
    add_checkpoint,
    add_given,
    add_require,
    exit_with,
    refuse_misplaced,
    refuse_missing,
)


def declare(command: Command) -> None:
    add = command("design", "choose the best nominal values, or the widest tolerances, that pass")
    add_checkpoint(
        add,
        "a YAML file with inputs, require, and minimise or maximise",
        "the design, as a file of boxes: .csv, .tsv, .xlsx, .npz or .h5",
    )
    add_require(add)
    add_given(add)


def run(
    checkpoint: Path,
    data: Path,
    output: Path,
    device: str,
    trust: bool,
    require: list[str],
    given: list[str],
) -> None:
    refuse_misplaced("design", checkpoint, data)
    refuse_missing(checkpoint, data)
    from intervalprop import api
    from intervalprop.atomic import refuse_overwrite
    from intervalprop.decisions import designs
    from intervalprop.files.writers.writer import check_name
    from intervalprop.model.inference import load

    for path in (output, designs.cases_path(output)):
        refuse_overwrite(path, checkpoint, data)
    check_name(output)
    found = api.design(load(checkpoint, device=device, trust=trust), data, require, given=given)
    print(found, designs.write(found, output), sep="\n")
    exit_with(found.verdict)
