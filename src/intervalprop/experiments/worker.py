"""Running one cell, in whichever process it is sent to."""

import os
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from intervalprop.errors import BoundsWarning, InputError
from intervalprop.experiments.grid import Cell

if TYPE_CHECKING:
    from intervalprop.config.parsing import Job

Outcome = dict[str, Any]

# Seeds are global to a process, so a worker with several threads runs one cell at a time.
_ONE_AT_A_TIME = threading.Lock()


def run_cell(cell: Cell, root: Path, tracking: dict[str, str]) -> Outcome:
    """The scores and the run's place, or the error. `tracking` are variables to set meanwhile."""
    try:
        ignoring = warnings.catch_warnings(action="ignore", category=BoundsWarning)
        with _ONE_AT_A_TIME, ignoring, _environment(tracking):
            return _fit(cell, root)
    except Exception as error:
        return failure(error)


def failure(error: BaseException) -> Outcome:
    return {"error": f"{type(error).__name__}: {error}"}


def job_of(cell: Cell, root: Path) -> "Job":
    from intervalprop.config.parsing import parse

    with tempfile.TemporaryDirectory() as folder:
        args = []
        for index, text in enumerate(cell.configs):
            (path := Path(folder, f"{index}.yaml")).write_text(text, encoding="utf-8")
            args += ["--config", str(path)]
        own = [f"--trainer.default_root_dir={root}", "--trainer.enable_progress_bar=false"]
        return parse([*args, *cell.options, *own])


@contextmanager
def _environment(variables: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            del os.environ[name]
        os.environ.update(before)


def _fit(cell: Cell, root: Path) -> Outcome:
    from intervalprop.training import jobs

    job = job_of(cell, root)
    if job.data.setting != cell.labels["setting"]:
        raise InputError(f"This method's config is for the {job.data.setting} setting.")
    result = jobs.fit(job)
    assert result is not None
    run, scores = result
    n_train = cell.labels["n_train"] or job.data.counted(job.method.pointwise)
    return {"scores": scores, "n_train": n_train, "run_id": run.id, "folder": str(run.folder)}
