"""The command line. Commands are imported only once chosen, so that `--help` is quick."""

import argparse
import importlib
import os
import signal
import sys
import threading
import warnings
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

from intervalprop.errors import InputError, TrainingError
from intervalprop.tracking.location import DEFAULT_ROOT

_LIGHTNING_COMMANDS = {
    "fit": "train, or resume from --ckpt_path, then score the best checkpoint",
    "validate": "score a checkpoint on the validation split",
    "test": "score a checkpoint on the test split",
    "predict": "write a checkpoint's bounds for the test split",
}
_SETTINGS = """\
Any setting of a config can follow, such as:
  --data.path runs.csv --data.outputs '[stress,mass]' --data.n_train 100
  --model.optimizer.lr 0.003 --trainer.max_epochs 100 --seed_everything 1
  --trainer.default_root_dir FOLDER     write there instead of mlruns/
After a --config, --print_config lists its settings as YAML, and --help-all describes them.
"""
_ROOT = {"type": Path, "default": DEFAULT_ROOT, "help": "the runs' folder (default: %(default)s)"}
_TRUST = "let the checkpoint import classes from outside intervalprop and torch"


class Stopped(BaseException):
    """The process was asked to end. Its argument is the signal."""


class _Version(argparse.Action):
    """Looks the version up only when asked, which keeps every other command's start quick."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        from importlib.metadata import version

        print(f"intervalprop {version('intervalprop')}")
        parser.exit()


def main(argv: Sequence[str] | None = None) -> None:
    argv = list(sys.argv[1:] if argv is None else argv)
    parser = _parser()
    if argv and argv[0] in _LIGHTNING_COMMANDS and not {"-h", "--help"} & set(argv):
        module, arguments = "training", dict[str, Any](command=argv[0], settings=argv[1:])
    else:
        arguments = vars(parser.parse_args(argv))
        module = arguments.pop("command")
    try:
        with _stoppable(), _short_warnings(), _local_modules():
            importlib.import_module(f"intervalprop.commands.{module}").run(**arguments)
    except (InputError, TrainingError, OSError) as error:
        _exit(1, f"error: {error}")
    except Stopped as stop:
        _exit(128 + stop.args[0], f"stopped by {signal.Signals(stop.args[0]).name}")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="intervalprop", description="Bounds on every output, for inputs known only as ranges."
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

    for name, summary in _LIGHTNING_COMMANDS.items():
        add = command(
            name, summary, epilog=_SETTINGS, formatter_class=argparse.RawDescriptionHelpFormatter
        )
        add("--config", help="a YAML file, or a bundled one such as poisson/crown; repeatable")
        add("--ckpt_path", help="a checkpoint, which brings its own config")
        add("--trust", action="store_true", help=_TRUST)

    def on_checkpoint(name: str, summary: str, data: str, output: str) -> Any:
        add = command(name, summary)
        add("checkpoint", type=Path, help="a run's best.ckpt")
        add("data", type=Path, help=data)
        add("-o", "--output", type=Path, required=True, help=output)
        add("--device", default="auto", help="cpu, cuda, cuda:1 and so on (default: auto)")
        add("--trust", action="store_true", help=_TRUST)
        return add

    add = on_checkpoint(
        "propagate",
        "bound the outputs over each box in a file",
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

    add = on_checkpoint(
        "calibrate",
        "widen a model's bounds so that they enclose held-out data at a stated rate",
        "runs or intervals, with outputs, that training never saw",
        "the new checkpoint, a .ckpt file",
    )
    add("--coverage", type=float, default=0.95, help="the rate of enclosure (default: 0.95)")
    add(
        "--scope",
        choices=["point", "field"],
        default="point",
        help="whether the rate holds for each output alone (default), or for all at once",
    )

    add = command("benchmark", "run a grid of problems, methods, sizes and seeds")
    add("--config", required=True, help="a grid, such as benchmark/paper")
    add("-o", "--output", type=Path, help="the folder of the results (default: under mlruns/)")
    add("--workers", type=int, help="the number of local processes (default: one a core)")
    add("--dask", metavar="ADDRESS", help="run on the Dask cluster with this scheduler instead")
    add("--root", **_ROOT)

    add = command("ui", "open MLflow's UI on this folder's runs, on loopback")
    add("--port", type=int, default=5000)
    add("--root", **_ROOT)
    return parser


@contextmanager
def _stoppable() -> Iterator[None]:
    """Lightning would answer SIGTERM with exit status 0, and Ctrl-C with 1.

    Python drops an exception that lands in a finaliser, and so does a library's bare `except`. A
    stop that is dropped on its way here therefore sends its signal again.
    """
    received: list[int] = []
    ended = threading.Event()

    def resend(number: int) -> None:
        if not ended.wait(0.05):
            os.kill(os.getpid(), number)

    def dropped(number: int) -> None:
        if not ended.is_set():
            threading.Thread(target=resend, args=[number], daemon=True).start()

    def watched(stopped: Stopped) -> Stopped:
        weakref.finalize(stopped, dropped, *stopped.args)
        return stopped

    def stop(number: int, frame: Any) -> NoReturn:
        received.append(number)
        raise watched(Stopped(number))

    before = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    except (Exception, SystemExit) as error:
        if received:
            raise Stopped(received[0]) from error
        raise
    finally:
        ended.set()
        for number, handler in before.items():
            signal.signal(number, handler)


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
