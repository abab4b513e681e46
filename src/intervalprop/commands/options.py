"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from intervalprop.tracking.location import DEFAULT_ROOT

# A parser's `add_argument`.
Add = Callable[..., Any]
# Takes a command's name and summary, and gives its `Add`.
Command = Callable[..., Add]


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
