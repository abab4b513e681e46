"""`report`: one HTML page for a design review."""

from pathlib import Path

from intervalprop.commands.options import (
    Command,
    add_requirements,
    add_trust,
    check_requirements,
    exit_with,
)
from intervalprop.errors import InputError


def declare(command: Command) -> None:
    add = command("report", "write verdicts, ranges, drivers and worst cases as one HTML page")
    add("model", type=Path, help="a checkpoint from fit or study; or a study's folder, alone")
    add("boxes", type=Path, nargs="?", help="the boxes, as for propagate")
    add("-o", "--output", type=Path, required=True, help="an .html file")
    add_requirements(add)
    add("--title", help="the page's heading")
    add("--device", default="auto", help="cpu, cuda, cuda:1 and so on (default: auto)")
    add_trust(add)


def run(
    model: Path,
    boxes: Path | None,
    output: Path,
    require: list[str],
    exit_status: bool,
    basis: list[Path],
    encoding: str | None,
    title: str | None,
    device: str,
    trust: bool,
) -> None:
    from intervalprop.decisions.analysis import tallied
    from intervalprop.model.inference import load
    from intervalprop.pipelines import reporting
    from intervalprop.pipelines.guards import find_device, refuse_misplaced
    from intervalprop.reporting import page, study

    page.check_name(output)
    check_requirements(require, exit_status)
    if model.is_dir() and (boxes or basis):
        raise InputError(
            f"A study's folder is reported on its own box. For others, give {model / 'model.ckpt'}."
        )
    if model.is_dir():
        report = study.of_study(model, require, title)
    elif boxes is None:
        raise InputError(f"{model} is not a study's folder, so give a file of boxes after it.")
    else:
        refuse_misplaced("report", model, boxes)
        surrogate = load(model, device=find_device(device), trust=trust).surrogate
        report = reporting.of_files(surrogate, model, boxes, basis, require, title, encoding)
    report.write(output)
    print(f"Wrote the report to {output}")
    if require:
        print(f"Verdicts: {tallied(report.analysis.counts)}")
    if exit_status:
        exit_with(report.verdict)
