"""`validate`, `test` and `predict`: a checkpoint on data that it did not train on."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from intervalprop.config.bundled import find_config, read_yaml
from intervalprop.config.parsing import Job, parse
from intervalprop.config.short_options import expanded
from intervalprop.config.stored import SCORING_MAY_CHANGE
from intervalprop.decisions.analysis import Analysis
from intervalprop.decisions.writing import Written, write_bounds
from intervalprop.errors import BoundsWarning, InputError
from intervalprop.methods import Calibrated
from intervalprop.model import checkpoint as checkpoints
from intervalprop.model.query import Query
from intervalprop.questions.tables import Chunk
from intervalprop.runs.samples import Samples
from intervalprop.tracking import location
from intervalprop.tracking.run import Run
from intervalprop.training import jobs
from intervalprop.training.jobs import check_overrides
from intervalprop.training.summary import score_lines, short

_SPLIT_SETTINGS = {"data.seed", "data.val_share", "data.test_share"}


@dataclass(frozen=True)
class Scored:
    samples: int
    scores: jobs.Scores

    def __str__(self) -> str:
        return "\n".join([f"Scores on {self.samples} samples", *score_lines(self.scores)])


class _Trial(NamedTuple):
    """`whole` if every row of a file is taken; `own` if model and data are as `fit` left them."""

    job: Job
    samples: Samples
    whole: bool
    own: bool


def score(stage: str, words: list[str]) -> Scored:
    job, samples, _, own = _prepare(stage, words)
    scores = jobs.score(job, stage)
    if own and stage == "test" and "run_id" in job.header and job.ckpt_path:
        run = Run.find(job.root, job.header["run_name"], job.header["run_id"])
        if run and run.logger:
            run.logger.log_metrics(scores, checkpoints.read(job.ckpt_path)["global_step"])
            run.logger.flush()
    return Scored(len(samples), scores)


def predict(words: list[str]) -> Written:
    """Writes each box beside its bounds, since the test rows are a shuffled subset."""
    job, _, whole, _ = _prepare("predict", words)
    folder, schema = job.root, job.method.surrogate.schema
    if "run_id" in job.header:
        folder = location.run_folder(job.root, job.header["run_name"], job.header["run_id"])
    batches = job.data.predict_dataloader()

    def chunks() -> Iterator[Chunk]:
        for done, (x, _) in enumerate(batches, 1):
            ends = {"lower": schema.split_inputs(x.lower), "upper": schema.split_inputs(x.upper)}
            inputs = {
                f"{key}_{end}": ends[end][key].numpy() for key in schema.inputs for end in ends
            }
            yield x, inputs, done / len(batches)

    name = f"predictions-{job.data.label}" if whole else "predictions"
    suffix = "npz" if schema.is_field or schema.has_arrays else "csv"
    analysis = Analysis(Query(job.method.surrogate))
    return write_bounds(analysis, chunks(), short(folder / f"{name}.{suffix}"))


def _prepare(stage: str, words: list[str]) -> _Trial:
    job = _parsed(words)
    assert job.ckpt_path
    changed = check_overrides(job, SCORING_MAY_CHANGE)
    surrogate = jobs.restore(job, job.ckpt_path)
    same = job.data.matches(job.header.get("data") or {})
    resplit = "data.path" not in changed and bool(_SPLIT_SETTINGS & changed.keys())
    whole = not same and not resplit and job.data.hold_out_all()
    if not same and not resplit and "config" in job.header and not any(map(_selects_data, changed)):
        consequence = " The held-out rows are unknown, so every row is taken." if whole else ""
        message = f"The data differ from those that the model was trained on.{consequence}"
        warnings.warn(message, BoundsWarning, stacklevel=1)
    samples = job.data.splits.true_val if stage == "validate" else job.data.splits.test
    if not len(samples):
        raise InputError(
            "Every run trained this model, so none is left to score it; `fit` printed its "
            f"cross-validated error. Give other runs: intervalprop {stage} NEW_RUNS --ckpt_path ..."
        )
    if seen := surrogate.domain.count_seen(samples.x):
        message = f"At least {seen} of these {len(samples)} samples were used in training."
        warnings.warn(message, BoundsWarning, stacklevel=1)
    calibrated = job.header["surrogate"]["calibration"]
    if calibrated and same and isinstance(job.method, Calibrated) and stage != "validate":
        message = "These rows set the model's margin, so they flatter it. Give other rows."
        warnings.warn(message, BoundsWarning, stacklevel=1)
    return _Trial(job, samples, whole, own=same and not changed and not calibrated)


def _parsed(words: list[str]) -> Job:
    command = expanded(words)
    if command.runs is None:
        return parse(command.settings)
    # A study's model has no config.
    front_door = read_yaml(find_config("files/auto"))
    return parse([*command.settings, f"--data.path={command.runs}"], base=front_door)


def _selects_data(key: str) -> bool:
    """Whether the user who changes this setting expects other data than training had."""
    return key in ("data", "data.path", "data.pointwise") or key.startswith("data.problem")
