"""Options that several commands share."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from intervalprop.errors import InputError
from intervalprop.tracking.location import DEFAULT_ROOT

# A parser's `add_argument`.
Add = Callable[..., Any]
# Takes a command's name and summary, and gives its `Add`.
Command = Callable[..., Add]
# 1 is a mistake in the input, and 2 one on the command line.
_STATUS = {"pass": 0, "fail": 3, "undecided": 4}


def add_root(add: Add) -> None:
    add("--root", type=Path, default=DEFAULT_ROOT, help="the runs' folder (default: %(default)s)")


def add_trust(add: Add) -> None:
    text = "let the checkpoint import classes from outside intervalprop and torch"
    add("--trust", action="store_true", help=text)


def add_checkpoint(add: Add, data: str, output: str) -> None:
    add("checkpoint", type=Path, help="a model from fit or study")
    add("data", type=Path, help=data)
    add("-o", "--output", type=Path, required=True, help=output)
    add("--device", default="auto", help="cpu, cuda, cuda:1 and so on (default: auto)")
    add_trust(add)


def add_requirements(add: Add) -> None:
    add(
        "--require",
        action="append",
        default=[],
        metavar="LIMIT",
        help='judge each box against a limit such as "stress <= 100"; may be repeated',
    )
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


def check_requirements(require: list[str], exit_status: bool) -> None:
    if exit_status and not require:
        raise InputError("--exit-status tells the verdict of --require; give both.")


def exit_with(verdict: str) -> None:
    if status := _STATUS[verdict]:
        sys.exit(status)
