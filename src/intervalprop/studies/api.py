"""A study from Python."""

import tempfile
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from intervalprop.errors import BoundsWarning
from intervalprop.studies.loop import conduct
from intervalprop.studies.results import StudyResult
from intervalprop.studies.settings import Settings
from intervalprop.tracking.location import DEFAULT_ROOT


def study(
    function: Callable[..., Any] | str | None = None,
    inputs: Mapping[str, Any] | None = None,
    outputs: Sequence[str] | None = None,
    *,
    folder: str | Path | None = None,
    root: str | Path | None = DEFAULT_ROOT,
    dask: str | None = None,
    retry: bool = False,
    progress: bool = True,
    **settings: Any,
) -> StudyResult:
    """Run a solver where it matters, until the range of every output is known.

    Args:
        function: Takes each input by name. Returns a value or an array for each output, as a
            tuple or a dict. Leave it out to give a `command` instead.
        inputs: By name, a range `(low, high)`, an exact value, a `range` of whole numbers, or a
            list of words.
        outputs: The names of the outputs.
        folder: Keeps every run; the same call again resumes. By default a new one in `root`.
        root: The folder of the MLflow store; None for no MLflow.
        dask: The address of a Dask scheduler, whose workers then make the runs.
        retry: Make the runs that failed again.
        progress: Print a line for each run.
        **settings: Any other key of a study's file, such as `tolerance` (0.01 of each range's
            width), `budget` (200 runs), `seed`, `workers`, `timeout`, `runs` or `points`.
    """
    given = Settings.of({"function": function, "inputs": inputs, "outputs": outputs, **settings})
    if folder is None:
        parent = Path(root or DEFAULT_ROOT, "studies")
        parent.mkdir(parents=True, exist_ok=True)
        folder = tempfile.mkdtemp(prefix=time.strftime("%Y%m%d-%H%M%S-"), dir=parent)
    store = None if root is None else Path(root)
    out = conduct(given, Path(folder).expanduser(), store, dask, retry, progress)
    if not out.converged or out.failures:
        warnings.warn(out.ending, BoundsWarning, stacklevel=2)
    return out
