"""The command line."""

import argparse
import errno
import importlib
import os
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

from intervalprop.commands import training
from intervalprop.errors import InputError, TrainingError
from intervalprop.terminal import (
    Stopped,
    exit_quickly,
    import_quickly,
    print_any_name,
    stoppable,
    unquoted,
)

_COMMANDS = (
    "training",
    "study",
    "suggest",
    "propagate",
    "design",
    "report",
    "basis",
    "calibrate",
    "export",
    "benchmark",
    "ui",
)


class _Version(argparse.Action):
    """Looks the version up only when asked, which keeps every other command's start quick."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        from importlib.metadata import version

        print(f"intervalprop {version('intervalprop')}")
        parser.exit()


def main(argv: Sequence[str] | None = None) -> None:
    if argv is None:
        import_quickly()
        exit_quickly()
    argv = unquoted(sys.argv[1:] if argv is None else argv)
    print_any_name()
    parser = _parser()
    if argv and argv[0] in training.COMMANDS and not {"-h", "--help"} & set(argv):
        module, arguments = "training", dict[str, Any](command=argv[0], settings=argv[1:])
    else:
        arguments = vars(parser.parse_args(argv))
        module = arguments.pop("command")
    try:
        with stoppable(), _short_warnings(), _local_modules():
            importlib.import_module(f"intervalprop.commands.{module}").run(**arguments)
    except (InputError, TrainingError, OSError) as error:
        is_full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
        remedy = ". The disk is full. Make room, and run the same command again." * is_full
        _exit(1, f"error: {error}{remedy}")
    except Stopped as stop:
        _exit(128 + stop.args[0], f"stopped by {signal.Signals(stop.args[0]).name}")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="intervalprop",
        description="The range of every output of a simulation, for inputs known only as ranges.",
        epilog="With a file of runs, start with `fit`. With a solver, start with `study`.",
    )
    parser.add_argument(
        "--version",
        action=_Version,
        nargs=0,
        default=argparse.SUPPRESS,
        help="show the version and exit",
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, **kwargs: Any) -> Any:
        return commands.add_parser(name, help=summary, description=summary, **kwargs).add_argument

    for name in _COMMANDS:
        importlib.import_module(f"intervalprop.commands.{name}").declare(command)
    return parser


@contextmanager
def _short_warnings() -> Iterator[None]:
    def show(message: Any, *_: Any, **__: Any) -> None:
        print(f"warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield


@contextmanager
def _local_modules() -> Iterator[None]:
    """Lets a config name a class in the working directory, in worker processes too."""
    sys.path.append(folder := str(Path.cwd()))
    try:
        yield
    finally:
        sys.path.remove(folder)


def _exit(status: int, message: str) -> NoReturn:
    if os.environ.get("INTERVALPROP_TRACEBACK"):
        raise
    print(message, file=sys.stderr)
    sys.exit(status)
