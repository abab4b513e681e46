"""Training and result files, for the scripts in this folder."""

import contextlib
import csv
import io
import shlex
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from intervalprop import cli
from intervalprop.config.parsing import parse
from intervalprop.model.inference import Model, load
from intervalprop.training import jobs

HERE = Path(__file__).resolve().parent
COMMAND = [sys.executable, "-m", "intervalprop"]


@contextlib.contextmanager
def scratch() -> Iterator[None]:
    """Work in an empty folder, without the warnings that these scripts provoke on purpose."""
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        warnings.catch_warnings(action="ignore"),
    ):
        yield


def fit(options: str) -> Path:
    """The best checkpoint of a run."""
    with contextlib.redirect_stderr(io.StringIO()):
        result = jobs.fit(parse(["--config", *shlex.split(options)]))
    assert result is not None
    return result[0].folder.resolve() / "best.ckpt"


def front_door(x: np.ndarray, y: np.ndarray, scalars: bool = False) -> Model:
    """What `fit RUNS` makes of these runs. A matrix `y` is one field, or else many `scalars`."""
    outputs = {f"y{axis}": it for axis, it in enumerate(y.T)} if scalars else {"y": y}
    np.savez("runs.npz", **outputs, **{f"x{axis}": it for axis, it in enumerate(x.T)})
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        cli.main(["fit", "runs.npz", "--outputs", ",".join(outputs), "-o", "model.ckpt"])
    return load("model.ckpt")


def write_checks(name: str, rows: list[tuple[str, float, float]], keep: bool = False) -> None:
    """Each row is a quantity, its value, and the most that the target allows.

    With `keep`, the file's other quantities stay.
    """
    lines = (HERE / name).read_text(encoding="utf-8").splitlines() if keep else []
    kept = [it for it in csv.reader(lines[1:]) if it[0] not in {row[0] for row in rows}]
    with (HERE / name).open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerows([["quantity", "value", "at_most"], *kept])
        for quantity, value, most in rows:
            writer.writerow([quantity, f"{value:.4g}", most])
            print(f"{quantity}: {value:.4g} (at most {most})")
