"""The functions of the top level. Each command calls the one of its name.

Wherever a function takes `**question`, those are the keys of docs/questions.md.
"""

import copy
import dataclasses
import tempfile
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from intervalprop.decisions.analysis import Findings, rows_at_once
from intervalprop.decisions.chances import Probability
from intervalprop.decisions.drivers import shaped
from intervalprop.decisions.posing import Posed, pose
from intervalprop.decisions.spaces import Space
from intervalprop.decisions.verdicts import Verdicts
from intervalprop.decisions.writing import Written, write_bounds
from intervalprop.errors import BoundsWarning, InputError
from intervalprop.model.calibration import CAUTION, Scope
from intervalprop.model.inference import Model, load
from intervalprop.model.query import Query
from intervalprop.model.surrogate import Surrogate
from intervalprop.propagation import Certify
from intervalprop.questions.question import DOCUMENT_KEYS, Question, words
from intervalprop.tracking.location import DEFAULT_ROOT

if TYPE_CHECKING:
    import pandas as pd

    from intervalprop.decisions.designs import Design
    from intervalprop.emulation import Candidate
    from intervalprop.reporting.page import Report
    from intervalprop.studies.results import StudyResult

Names = str | Sequence[str]


def fit(
    runs: Any,
    outputs: Names | None = None,
    inputs: Names | None = None,
    *,
    coordinates: Any = None,
    channel_axis: int | None = None,
    integers: Names = (),
    sentinels: Any = None,
    status: str | None = None,
    steps: str | int | None = None,
    encoding: str | None = None,
    caution: float = CAUTION,
    candidates: "Sequence[Candidate] | None" = None,
    seed: int = 0,
) -> Model:
    """The model that best predicts runs it has not seen. No file is written.

    Whatever had to be guessed about the runs, or left out of them, comes as a `BoundsWarning`,
    and stays in the model's `notes`.

    Args:
        runs: A DataFrame, a mapping from names to arrays, or the path of a file of runs.
        outputs: The names of the outputs.
        inputs: By default all else but labels, dates and constants.
        coordinates: A field's points: an array, its name among the runs, or a file.
        channel_axis: The axis of a field that counts components rather than points.
        integers: The inputs that take whole numbers only.
        sentinels: The values that mark a failed run, or "none"; by default they are worked out.
        status: "NAME=VALUE" for the column and the value that mark a good run, or "none".
        steps: Of result files with several: "last", "all", a step's number, or "time=VALUE".
        encoding: That of a text file; by default it is worked out.
        caution: The allowance for the model's error, in standard deviations.
        candidates: The kinds of model that compete; by default all.
        seed: For anything drawn at random.

    >>> x = np.linspace(0, 1, 12)
    >>> model = intervalprop.fit({"x": x, "y": x * (1 - x)}, outputs=["y"])
    >>> model.propagate({"x": [0.2, 0.9]}).upper.round(2)
    array([[0.25]])
    """
    from intervalprop.emulation.fitting import CANDIDATES, emulate_runs
    from intervalprop.runs.reading import read_runs
    from intervalprop.runs.ties import on_ties

    found = read_runs(
        runs,
        outputs,
        inputs,
        coordinates,
        channel_axis,
        integers,
        encoding,
        sentinels,
        steps,
        status,
    )
    if not found.samples.exact:
        raise InputError(
            "These are intervals, not single runs. A network learns those over many epochs, as a "
            "run that can be resumed: intervalprop fit FILE --outputs NAME -o model.ckpt"
        )
    if notes := found.provenance.notes + on_ties(found.provenance.ties):
        warnings.warn("\n".join(notes), BoundsWarning, stacklevel=2)
    emulator = emulate_runs(found, CANDIDATES if candidates is None else candidates, caution, seed)
    emulator.source = Path(runs).name if isinstance(runs, str | Path) else ""
    return Model(emulator)


def calibrate(
    model: Model,
    runs: Any,
    coverage: float = 0.95,
    scope: Scope = "point",
    *,
    encoding: str | None = None,
) -> Model:
    """A copy whose bounds enclose runs like these at the rate `coverage`.

    A network from `wrap`, or from an .onnx or a .pt2 file, also gets its flags from them.

    Args:
        model: It must not have been trained on these runs.
        runs: A DataFrame, a mapping from names to arrays, or the path of a file of runs.
        coverage: 0.95 needs 19 runs, and 0.99 needs 99.
        scope: "point" for each output on its own, or "field" for all at once.
        encoding: That of a text file; by default it is worked out.

    >>> x = np.linspace(0, 1, 50)
    >>> model = intervalprop.wrap(lambda x: 2 * x[:, 0], inputs=["x"], outputs=["y"])
    >>> model = intervalprop.calibrate(model, {"x": x, "y": 2 * x + 0.1})
    >>> model.propagate({"x": 0.5}).upper.round(2)
    array([[1.1]])
    """
    from intervalprop.decisions.calibrating import calibrate_in_place

    surrogate = _surrogate(model)
    function = getattr(getattr(surrogate, "backbone", None), "function", None)
    surrogate = copy.deepcopy(surrogate, {id(function): function})
    if notes := calibrate_in_place(surrogate, runs, coverage, scope, encoding):
        warnings.warn("\n".join(notes), BoundsWarning, stacklevel=2)
    return Model(surrogate)


def propagate(
    model: Model,
    inputs: Any,
    output: Path,
    *,
    coordinates: Any = None,
    certify: bool | Certify = False,
    worst_case: bool = False,
    drivers: bool = False,
    **question: Any,
) -> Written:
    """As `Model.propagate`, `check` and `drivers`, into a file and a chunk of boxes at a time."""
    posed = pose(_surrogate(model), inputs, **question)
    options = {"coordinates": coordinates, "certify": certify, "worst_case": worst_case}
    analysis = posed.analysis(drivers, **options)
    chunks = posed.boxes.chunks(analysis.schema, rows_at_once(analysis.query))
    return write_bounds(analysis, chunks, output)


def check(
    model: Model,
    lower: Any = None,
    upper: Any = None,
    require: Names | None = None,
    *,
    coordinates: Any = None,
    basis: Any = None,
    certify: bool | Certify = False,
    gap: float | None = None,
    seconds: float | None = None,
    **question: Any,
) -> Verdicts:
    """Judge each box against requirements. The other arguments are those of `Model.propagate`.

    >>> model = intervalprop.fit("examples/runs.csv", outputs=["deflection", "stress"])
    >>> inputs = {"load": [900, 1100], "length": 2000, "side": [65, 67], "modulus": 2e5}
    >>> inputs["strength"] = [230, 250]
    >>> intervalprop.check(model, inputs, require=["stress <= strength / 1.5"]).verdict.tolist()
    ['pass']
    """
    if _are_requirements(upper):
        upper, require = None, [*words("require", upper), *words("require", require)]
    posed = _with_requirements(model, lower, upper, basis=basis, require=require, **question)
    certify = Certify.asked(certify, gap, seconds)
    findings = _findings(posed, coordinates=coordinates, certify=certify)[0]
    assert findings.verdicts is not None
    listing = findings.listing
    return dataclasses.replace(findings.verdicts, bounds=listing.presented(), _listing=listing)


def probability(
    model: Model, inputs: Any = None, require: Names | None = None, **question: Any
) -> Probability:
    """Bounds on the chance of breaking any requirement, over all that is known only as a range.

    Args:
        model: As from `fit` or `load`.
        inputs: As for `Model.propagate`, with a distribution for at least one.
        require: Requirements such as `"hoop <= 100"`.
        **question: Its other keys, such as `allowed_probability` and `given`.

    >>> model = intervalprop.fit("examples/runs.csv", outputs=["deflection", "stress"])
    >>> inputs = {"load": "N(1000, 50)", "length": 2000, "side": [65, 66], "modulus": 2e5}
    >>> intervalprop.probability(model, inputs, "stress <= 62").estimate_upper.round(2)
    array([0.03])
    """
    posed = _with_requirements(model, inputs, require=require, **question)
    posed.chances.judges = False
    listing = _findings(posed)[0].listing
    if not posed.chances.found:
        raise InputError(
            'A probability needs an input with a distribution, such as "N(4.5, 0.01)".'
        )
    return Probability.of(listing, posed.chances.allowed is not None)


def drivers(
    model: Model,
    lower: Any = None,
    upper: Any = None,
    *,
    coordinates: Any = None,
    basis: Any = None,
    **question: Any,
) -> dict[str, np.ndarray]:
    """By input, the share of each estimated width that goes when it is fixed at its centre.

    Each array has the shape of `Bounds.lower`.

    >>> model = intervalprop.fit("examples/runs.csv", outputs=["deflection", "stress"])
    >>> inputs = {"load": [900, 1100], "length": 2000, "side": 66, "modulus": 2e5}
    >>> intervalprop.drivers(model, inputs)["load"].round(2)
    array([[1., 1.]])
    """
    posed = pose(_surrogate(model), lower, upper, basis=basis, judged=False, **question)
    findings, query = _findings(posed, drivers=True, coordinates=coordinates)
    return shaped(findings.drivers, query)


def design(
    model: Model,
    inputs: Mapping[str, Any] | str | Path,
    require: Names | None = None,
    *,
    minimise: str | None = None,
    maximise: str | None = None,
    integers: Names = (),
    **question: Any,
) -> "Design":
    """The best design whose whole box passes, or else the one that comes nearest.

    Args:
        model: As from `fit` or `load`.
        inputs: For each input a number, a range `[low, high]`, `{"nominal": v, "tolerance": t}`,
            or `{"choose": [low, high], "tolerance": t}` to have its nominal value chosen. Or the
            path of a question's file.
        require: Requirements such as `"hoop <= 100"`.
        minimise: The output, input or formula whose greatest value over the box is to be least.
        maximise: The reverse; or "tolerance", to widen all tolerances by one factor.
        integers: Inputs to choose as whole numbers, besides those that the model knows as such.
        **question: Its other keys.

    >>> model = intervalprop.fit("examples/runs.csv", outputs=["deflection", "stress"])
    >>> inputs = {"load": [900, 1100], "length": 2000, "modulus": 2e5}
    >>> inputs["side"] = {"choose": [50, 80], "tolerance": 1}
    >>> best = intervalprop.design(model, inputs, ["stress <= 60"], minimise="side^2 * length")
    >>> best.verdict, round(best.nominal["side"], 1)
    ('pass', 67.0)
    """
    from intervalprop.decisions.brief import read_brief
    from intervalprop.decisions.designs import find

    question |= {"require": require, "minimise": minimise, "maximise": maximise}
    asked = Question.of(inputs, integers=integers, **question)
    return find(read_brief(Space(_surrogate(model)), asked))


def report(
    model: Model | str | Path,
    lower: Any = None,
    upper: Any = None,
    *,
    require: Names | None = None,
    output: str | Path = "report.html",
    names: Sequence[str] | None = None,
    title: str | None = None,
    basis: Any = None,
    certify: bool | Certify = False,
    gap: float | None = None,
    seconds: float | None = None,
    **question: Any,
) -> Path:
    """Write one HTML page for a design review, and give its path.

    Args:
        model: A model, or the path of one, which the page then records; or a study's folder, which
            needs no boxes.
        lower: As for `Model.propagate`.
        upper: Likewise.
        require: Requirements such as `"hoop <= 100"`.
        output: The file to write.
        names: One for each box.
        title: The page's heading.
        basis: As for `Model.propagate`.
        certify: Likewise. A `pass` then rests on the certified bounds.
        gap: Likewise.
        seconds: Likewise.
        **question: Its other keys, such as `part`, `revision`, `author` and `checker`.

    >>> model = intervalprop.fit("examples/runs.csv", outputs=["deflection", "stress"])
    >>> intervalprop.report(model, "examples/boxes.csv", require="stress <= 100").name
    'report.html'
    """
    question |= {"require": require, "basis": basis}
    certify = Certify.asked(certify, gap, seconds)
    reported(model, lower, upper, Path(output), names, title, load, certify, **question)
    return Path(output)


def reported(
    model: Model | str | Path,
    lower: Any,
    upper: Any,
    output: Path,
    names: Sequence[str] | None,
    title: str | None,
    opened: Callable[[Path], Model],
    certify: bool | Certify = False,
    **question: Any,
) -> "Report":
    """What `report` writes, with its verdicts. A checkpoint is `opened` with that function."""
    from intervalprop.reporting import page

    page.check_name(output)
    path = Path(model).expanduser() if isinstance(model, str | Path) else None
    if path and path.is_dir():
        own = {key: question.pop(key, None) for key in ("require", *DOCUMENT_KEYS)}
        if any(it is not None for it in (lower, upper, certify or None, *question.values())):
            raise InputError(
                "A study's folder is reported on its own box. For others, give "
                f"{path / 'model.ckpt'}."
            )
        from intervalprop.studies.standing import current_summary

        made = page.of_study(path, current_summary(path), title, **own)
    elif lower is None and "inputs" not in question:
        raise InputError("Give the boxes after the model, or give the folder of a study alone.")
    else:
        posed = pose(_surrogate(opened(path) if path else model), lower, upper, **question)
        origin = page.Origin.of(posed, path, question.get("basis"), title)
        made = page.Report(posed, origin, names, certify)
    made.write(output)
    return made


def suggest(
    inputs: Mapping[str, Any] | str | Path,
    outputs: Names | None = None,
    *,
    runs: Any = None,
    count: int | None = None,
    **question: Any,
) -> "pd.DataFrame":
    """The runs to make next, for those who run the solver themselves. No file is written.

    Args:
        inputs: As for `study`, or the path of a question's file.
        outputs: The names of the outputs, which get empty columns to fill in.
        runs: Those made so far: DataFrames, mappings of arrays or files.
        count: How many; by default enough to start with, and then 1.
        **question: Its other keys, such as `tolerance` and `seed`.

    >>> intervalprop.suggest({"a": [0, 1], "b": [2, 4]}, ["y"], count=3).iloc[0].tolist()
    [0.5, 3.0, nan]
    """
    from intervalprop.studies import suggesting
    from intervalprop.studies.settings import Settings

    settings = Settings.of(inputs, outputs=outputs, runs=runs, solved=False, **question)
    return suggesting.suggest(settings, count).frame()


def study(
    function: Callable[..., Any] | str | None = None,
    inputs: Mapping[str, Any] | str | Path | None = None,
    outputs: Sequence[str] | None = None,
    *,
    folder: str | Path | None = None,
    root: str | Path | None = DEFAULT_ROOT,
    dask: str | None = None,
    retry: bool = False,
    progress: bool = True,
    **settings: Any,
) -> "StudyResult":
    """Run a solver where it matters, until the question is answered.

    That is a verdict, a design or a probability; or else the range of every output.

    Args:
        function: Takes each input by name. Returns a value or an array for each output, as a
            tuple or a dict. Leave it out to give a `command` instead.
        inputs: By name, a range `(low, high)`, an exact value, a `range` of whole numbers, or a
            list of words. Or the path of a question's file.
        outputs: The names of the outputs.
        folder: Keeps every run; the same call again resumes. By default a new one in `root`.
        root: The folder of the MLflow store; None for no MLflow.
        dask: The address of a Dask scheduler, whose workers then make the runs.
        retry: Make the runs that failed again.
        progress: Print a line for each run.
        **settings: Any other key of a study's file, such as `require`, `minimise`, `tolerance`
            (0.01 of each range's width), `budget` (200 runs), `seed`, `workers`, `timeout`,
            `points` or `runs`, which may be a DataFrame.

    >>> out = intervalprop.study(
    ...     lambda x: x * (1 - x), {"x": [0, 1]}, ["y"], require="y <= 0.3", root=None
    ... )
    >>> out.verdict, out.upper.round(2)
    ('pass', array([0.25]))
    """
    from intervalprop.studies.loop import conduct
    from intervalprop.studies.settings import Settings
    from intervalprop.tracking.study import TrackedStudy

    given = Settings.of(inputs, function=function, outputs=outputs, **settings)
    if folder is None:
        parent = Path(root or DEFAULT_ROOT, "studies")
        parent.mkdir(parents=True, exist_ok=True)
        folder = tempfile.mkdtemp(prefix=time.strftime("%Y%m%d-%H%M%S-"), dir=parent)
    tracker = None if root is None else TrackedStudy(Path(root).absolute())
    out = conduct(given, Path(folder).expanduser(), tracker, dask, retry, progress)
    if not out.converged or out.failures:
        warnings.warn(out.ending, BoundsWarning, stacklevel=2)
    return out


def _surrogate(model: Any) -> Surrogate:
    if not isinstance(model, Model):
        raise InputError(f"Give a model, as from intervalprop.load, not {str(model)[:60]!r}.")
    return model.surrogate


def _with_requirements(model: Model, *boxes: Any, **question: Any) -> Posed:
    posed = pose(_surrogate(model), *boxes, **question)
    if not posed.requirements:
        raise InputError(f'Give a requirement, such as "{model.outputs[0]} <= 100".')
    return posed


def _are_requirements(given: Any) -> bool:
    """Rather than the upper ends of a box, which may hold words too."""
    texts = given if isinstance(given, list | tuple | set) else [given]
    return bool(texts) and all(isinstance(it, str) and set(it) & set("<>=≤≥") for it in texts)


def _findings(posed: Posed, **options: Any) -> tuple[Findings, Query]:
    analysis = posed.analysis(**options)
    findings = analysis(*posed.boxes.whole(analysis.schema))
    analysis.warn()
    return findings, analysis.query
