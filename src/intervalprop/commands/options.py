"""Options that several commands share."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from intervalprop.errors import InputError, require_checkpoint, require_file
from intervalprop.terminal import quoted
from intervalprop.tracking.location import DEFAULT_ROOT

# A parser's `add_argument`.
Add = Callable[..., Any]
# Takes a command's name and summary, and gives its `Add`.
Command = Callable[..., Add]
# 1 is a mistake in the input, and 2 one on the command line.
_STATUS = {"pass": 0, "fail": 3, "undecided": 4}
_NO_VERDICT = "--exit-status tells the verdict of --require; give both."


def add_root(add: Add) -> None:
    add("--root", type=Path, default=DEFAULT_ROOT, help="the runs' folder (default: %(default)s)")


def add_trust(add: Add) -> None:
    text = "let the checkpoint import classes from outside intervalprop and torch"
    add("--trust", action="store_true", help=text)


def add_checkpoint(add: Add, data: str, output: str) -> None:
    add("checkpoint", type=Path, help="a model from fit or study, or an .onnx or .pt2 network")
    add("data", type=Path, help=data)
    add("-o", "--output", type=Path, required=True, help=output)
    add("--device", default="auto", help="cpu, cuda, cuda:1 and so on (default: auto)")
    add_trust(add)


def add_require(add: Add) -> None:
    add(
        "--require",
        action="append",
        default=[],
        metavar="LIMIT",
        help='a limit such as "stress <= strength / 1.5", besides the file\'s; may be repeated',
    )


def add_given(add: Add) -> None:
    add(
        "--given",
        action="append",
        default=[],
        metavar="CONDITION",
        help='a condition such as "a + b == 1", besides the file\'s; may be repeated',
    )


def add_requirements(add: Add) -> None:
    add_require(add)
    add_given(add)
    add(
        "--exit-status",
        action="store_true",
        help="exit with 3 if any box fails, or else with 4 if any is undecided",
    )
    add(
        "--basis",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="let an input field vary only as these modes do; see the command basis",
    )
    add("--encoding", help="that of a text file of boxes, such as cp1252 (default: detected)")


def add_certify(add: Add) -> None:
    add("--certify", action="store_true", help="add provable outer bounds on the network")
    add("--gap", type=float, help="certify to within this share of the attained width")
    add("--seconds", type=float, help="the most time for that, for each box (default: 60)")
    add("--splits", type=int, help="or the most splits of each box (default: 2,000)")


def check_requirements(require: list[str], exit_status: bool, boxes: Path | None) -> None:
    """A question's file, or a study's folder, may hold the requirements itself."""
    from intervalprop.questions.question import SUFFIXES, Question

    if not exit_status or require or boxes is None:
        return
    if boxes.suffix.lower() not in SUFFIXES or not Question.of(boxes).require:
        raise InputError(_NO_VERDICT)


def refuse_missing(checkpoint: Path | None, *files: Path | None) -> None:
    """Before torch is imported, which takes a second or more."""
    if checkpoint:
        require_checkpoint(checkpoint)
    for path in filter(None, files):
        require_file(path)


def refuse_misplaced(command: str, checkpoint: Path, data: Path) -> None:
    if (model := checkpoint / "model.ckpt").is_file():
        raise InputError(f"{checkpoint} is a study's folder. Give its model: {quoted(str(model))}")
    if data.suffix.lower() == ".ckpt" and checkpoint.suffix.lower() != ".ckpt":
        right = " ".join([command, quoted(str(data)), quoted(str(checkpoint))])
        raise InputError(f"The checkpoint comes first, then the data: intervalprop {right} -o ...")


def exit_with(verdict: str) -> None:
    if not verdict:
        raise InputError(_NO_VERDICT)
    if status := _STATUS[verdict]:
        sys.exit(status)
