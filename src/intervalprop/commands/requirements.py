"""The options that `propagate` and `report` share."""

import sys
from pathlib import Path

from intervalprop.commands.options import Add
from intervalprop.errors import InputError

# 1 is a mistake in the input, and 2 one on the command line.
_STATUS = {"pass": 0, "fail": 3, "undecided": 4}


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
