"""The functions of the top level. Each command calls the one of its name."""

import dataclasses
import tempfile
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from intervalprop.decisions.analysis import Analysis, Findings
from intervalprop.decisions.brief import read_brief
from intervalprop.decisions.designs import Design, find
from intervalprop.decisions.drivers import shaped
from intervalprop.decisions.spaces import Modes, Space
from intervalprop.decisions.verdicts import Verdicts
from intervalprop.errors import BoundsWarning, InputError, counted
from intervalprop.model.inference import Model, Query, load, mapped
from intervalprop.model.surrogate import Surrogate
from intervalprop.questions.arguments import as_boxes
from intervalprop.questions.requirements import parse_all
from intervalprop.reporting.page import Origin, Report, check_name
from intervalprop.reporting.study import of_study
from intervalprop.studies.loop import conduct
from intervalprop.studies.results import StudyResult
from intervalprop.studies.settings import Settings
from intervalprop.tracking.location import DEFAULT_ROOT


def check(
    model: Model,
    lower: Any,
    upper: Any,
    require: str | Sequence[str],
    *,
    coordinates: Any = None,
    basis: Any = None,
) -> Verdicts:
    """Judge each box against requirements such as `"hoop <= 100"`."""
    surrogate = surrogate_of(model)
    if not (requirements := parse_all(require, surrogate.schema)):
        raise InputError(f'Give a requirement, such as "{model.outputs[0]} <= 100".')
    query = Query(surrogate, coordinates, basis=basis)
    verdicts = _run(Analysis(query, requirements=requirements), lower, upper).verdicts
    assert verdicts is not None
    return dataclasses.replace(
        verdicts, bounds=mapped(verdicts.bounds, lambda it: it.cpu().numpy())
    )


def drivers(
    model: Model, lower: Any, upper: Any, *, coordinates: Any = None, basis: Any = None
) -> dict[str, np.ndarray]:
    """By input, the share of each estimated width that goes when it is fixed at its centre.

    Each array has the shape of `Bounds.lower`.
    """
    query = Query(surrogate_of(model), coordinates, basis=basis)
    return shaped(_run(Analysis(query, with_drivers=True), lower, upper).drivers, query)


def surrogate_of(model: Model) -> Surrogate:
    if not isinstance(model, Model):
        raise InputError(f"Give a model, as from intervalprop.load, not {str(model)[:60]!r}.")
    return model.surrogate


def _run(analysis: Analysis, lower: Any, upper: Any) -> Findings:
    findings = analysis(as_boxes(lower, upper, analysis.schema))
    analysis.warn()
    return findings


def design(
    model: Model,
    inputs: Mapping[str, Any],
    require: str | Sequence[str] | None = None,
    *,
    minimise: str | None = None,
    maximise: str | None = None,
    integers: str | Sequence[str] = (),
) -> Design:
    """The best design whose whole box passes, or else the one that comes nearest.

    Args:
        model: As from `load`.
        inputs: For each input a number, a range `[low, high]`, `{"nominal": v, "tolerance": t}`,
            or `{"choose": [low, high], "tolerance": t}` to have its nominal value chosen.
        require: Requirements such as `"hoop <= 100"`.
        minimise: The output or input whose greatest value over the box is to be least.
        maximise: The reverse; or "tolerance", to widen all tolerances by one factor.
        integers: Inputs to choose as whole numbers, besides those that the model knows as such.
    """
    surrogate = surrogate_of(model)
    return find(
        read_brief(surrogate.schema, inputs, require, minimise, maximise, integers), surrogate
    )


def report(
    model: Model | str | Path,
    lower: Any = None,
    upper: Any = None,
    *,
    require: str | Sequence[str] | None = None,
    output: str | Path = "report.html",
    names: Sequence[str] | None = None,
    title: str | None = None,
    basis: Any = None,
) -> Path:
    """Write one HTML page for a design review, and give its path.

    Args:
        model: A model, or the path of one, which the page then records; or a study's folder, which
            needs no boxes.
        lower: As for `propagate`.
        upper: Likewise.
        require: Requirements such as `"hoop <= 100"`.
        output: The file to write.
        names: One for each box.
        title: The page's heading.
        basis: As for `propagate`.
    """
    check_name(path := Path(output))
    files = []
    if isinstance(model, str | Path):
        if Path(model).is_dir() and all(it is None for it in (lower, upper, basis)):
            of_study(Path(model), require, title).write(path)
            return path
        files, model = [("Model", Path(model))], load(model)
    if lower is None or upper is None:
        raise InputError("Give the boxes as `lower` and `upper`, or the folder of a study.")
    surrogate = surrogate_of(model)
    space = Space(surrogate) if basis is None else Modes(surrogate, basis)
    box = as_boxes(lower, upper, space.schema)
    labels = [] if names is None else [names] if isinstance(names, str) else list(map(str, names))
    if names is not None and len(labels) != len(box):
        raise InputError(
            f"There are {counted(len(labels), 'name')} for {counted(len(box), 'box')}."
        )
    origin = Origin(title or f"Bounds on {', '.join(surrogate.schema.outputs[:4])}", files)
    Report(space, box, labels, parse_all(require, surrogate.schema), origin).write(path)
    return path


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
