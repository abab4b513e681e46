"""Running one cell, in whichever process it is sent to."""

import tempfile
import threading
import warnings
from pathlib import Path
from typing import Any

from intervalprop.errors import BoundsWarning, InputError
from intervalprop.experiments.grid import Cell

Outcome = dict[str, Any]

# Seeds are global to a process, so a worker with several threads runs one cell at a time.
_ONE_AT_A_TIME = threading.Lock()


def run_cell(cell: Cell, root: Path) -> Outcome:
    """The scores and the run's place, or the error."""
    try:
        with _ONE_AT_A_TIME, warnings.catch_warnings(action="ignore", category=BoundsWarning):
            return _fit(cell, root)
    except Exception as error:
        return failure(error)


def failure(error: BaseException) -> Outcome:
    return {"error": f"{type(error).__name__}: {error}"}


def _fit(cell: Cell, root: Path) -> Outcome:
    from intervalprop.config.parsing import parse
    from intervalprop.training import jobs

    with tempfile.TemporaryDirectory() as folder:
        args = []
        for index, text in enumerate(cell.configs):
            (path := Path(folder, f"{index}.yaml")).write_text(text, encoding="utf-8")
            args += ["--config", str(path)]
        own = [f"--trainer.default_root_dir={root}", "--trainer.enable_progress_bar=false"]
        job = parse([*args, *cell.options, *own])
    if job.data.setting != cell.labels["setting"]:
        raise InputError(f"This method's config is for the {job.data.setting} setting.")
    result = jobs.fit(job)
    assert result is not None
    run, scores = result
    n_train = cell.labels["n_train"] or job.data.counted(job.method.pointwise)
    return {"scores": scores, "n_train": n_train, "run_id": run.id, "folder": str(run.folder)}
