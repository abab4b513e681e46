"""`report`: one HTML page for a design review."""

from functools import partial
from pathlib import Path

from intervalprop.commands.options import (
    Command,
    add_certify,
    add_requirements,
    add_trust,
    check_requirements,
    exit_with,
    refuse_misplaced,
    refuse_missing,
)
from intervalprop.errors import InputError


def declare(command: Command) -> None:
    add = command("report", "write verdicts, ranges, drivers and worst cases as one HTML page")
    add("model", type=Path, help="a checkpoint from fit or study; or a study's folder, alone")
    add("boxes", type=Path, nargs="?", help="a question or a table of boxes, as for propagate")
    add("-o", "--output", type=Path, required=True, help="an .html file")
    add_requirements(add)
    add_certify(add)
    add("--title", help="the page's heading")
    add("--part", help="the part's name or number, instead of the file's")
    add("--revision", help="its revision")
    add("--author", help="who answers for the analysis")
    add("--checker", help="who checks it")
    add("--device", default="auto", help="cpu, cuda, cuda:1 and so on (default: auto)")
    add_trust(add)


def run(
    model: Path,
    boxes: Path | None,
    output: Path,
    require: list[str],
    given: list[str],
    exit_status: bool,
    basis: list[Path],
    encoding: str | None,
    certify: bool,
    gap: float | None,
    seconds: float | None,
    splits: int | None,
    title: str | None,
    device: str,
    trust: bool,
    **document: str | None,
) -> None:
    if not model.expanduser().is_dir():
        refuse_missing(model)
        if boxes is None:
            raise InputError(f"{model} is not a study's folder, so give a file of boxes after it.")
        refuse_misplaced("report", model, boxes)
    refuse_missing(None, boxes, *basis)
    from intervalprop import api
    from intervalprop.decisions.verdicts import tallied
    from intervalprop.model.inference import load
    from intervalprop.propagation import Certify

    check_requirements(require, exit_status, boxes)
    opened = partial(load, device=device, trust=trust)
    question = {
        "require": require,
        "given": given or None,
        "basis": basis or None,
        "encoding": encoding,
    } | document
    certifier = Certify.asked(certify, gap, seconds, splits)
    report = api.reported(model, boxes, None, output, None, title, opened, certifier, **question)
    print(f"Wrote the report to {output}")
    if report.requirements:
        print(f"Verdicts: {tallied(report.analysis.counts)}")
    if exit_status:
        exit_with(report.verdict)
