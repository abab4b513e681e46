"""Fitting and scoring, from a parsed command to a finished run."""

import tempfile
import warnings
from pathlib import Path
from typing import Any

from lightning import Callback, Trainer

from intervalprop.atomic import is_full
from intervalprop.config import stored as stored_config
from intervalprop.config.parsing import Job
from intervalprop.config.stored import RESUME_MAY_CHANGE, flatten
from intervalprop.errors import InputError
from intervalprop.model import checkpoint as checkpoints
from intervalprop.model.surrogate import Surrogate
from intervalprop.spec import describe
from intervalprop.tracking.run import Run
from intervalprop.tracking.store import DamagedStoreError
from intervalprop.training import trainers
from intervalprop.training.callbacks import RunCurves, TestFigures
from intervalprop.training.checkpoints import RunCheckpoints
from intervalprop.training.cluster import Requeue

Scores = dict[str, float]
_POSITIVE = (
    "max_epochs",
    "max_steps",
    "accumulate_grad_batches",
    "check_val_every_n_epoch",
    "limit_train_batches",
    "limit_test_batches",
)


def fit(job: Job) -> tuple[Run, Scores] | None:
    """Train, then score the best checkpoint. Only the first of several processes has a result."""
    with trainers.quiet_lightning():
        trainer = trainers.for_fitting(job)
        requeue = Requeue.of(job, trainer)
        job = requeue.continued(job)
        check_fit(job, trainer)
        if not trainer.is_global_zero:
            trainers.train(job, trainer, RunCheckpoints(job.root, {}))
            return None

        job.method.warn_of_data(job.data)
        columns = _columns(job)
        name = "{problem}-{method}-{setting}-n{n_train}-s{seed}".format(**columns)
        run = _opened(job, name)
        with run.running():
            requeue.remember(run.folder)
            run.record_config(job.config, flatten(job.config) | columns, RESUME_MAY_CHANGE)
            if run.logger:
                trainer.loggers = [*trainer.loggers, RunCurves(run.logger)]
            header = {"config": job.config, "run_id": run.id, "run_name": name}
            saver = RunCheckpoints(run.folder, header)
            trainers.train(job, trainer, saver)
            scores = _conclude(job, run, saver)
        return run, scores


def _opened(job: Job, name: str) -> Run:
    """Without MLflow if its database is damaged, and in a temporary folder if its disk is full."""
    root, earlier = job.root, job.header.get("run_id")
    try:
        return Run.open(root, name, earlier, job.trainer["logger"] is not False)
    except DamagedStoreError as error:
        root = Path(tempfile.mkdtemp(prefix="intervalprop-")) if is_full(root) else root
        warnings.warn(f"{error} This run goes on without MLflow, in {root}.", stacklevel=1)
        return Run.open(root, name, earlier, logged=False)


def score(job: Job, stage: str, callbacks: list[Callback] | None = None) -> Scores:
    """Score the job's method as it stands. `stage` is "validate" or "test"."""
    with trainers.quiet_lightning():
        trainer = trainers.for_scoring(job, callbacks or [])
        results = getattr(trainer, stage)(job.method, datamodule=job.data, verbose=False)
    return dict(results[0]) if results else {}


def restore(job: Job, path: Path) -> Surrogate:
    """Put a checkpoint's weights in the job's method."""
    job.method.restore(checkpoints.read(path))
    surrogate = job.method.surrogate.eval()
    job.data.read_for(surrogate.schema)
    surrogate.schema.check_same(job.data.splits.schema)
    return surrogate


def _conclude(job: Job, run: Run, saver: RunCheckpoints) -> Scores:
    scores = Scores()
    if len(job.data.splits.test):
        schema = restore(job, saver.best).schema
        scores = score(job, "test", [TestFigures(run.folder, run.name, schema)])
    scores |= job.method.conclude(job.data, saver.best, run.name)
    run.record_scores(scores, saver.last_step)
    # It differs from run to run, so it stays out of the scores.
    if run.logger and (seconds := job.method.seconds_per_box):
        run.logger.log_metrics({"time/seconds_per_box": seconds}, saver.last_step)
    run.publish()
    return scores


def _columns(job: Job) -> dict[str, Any]:
    data = job.data
    return {
        "problem": data.label,
        "method": job.method.name,
        "setting": data.setting,
        "n_train": data.counted(job.method.pointwise),
        "seed": data.seed,
    }


def check_fit(job: Job, trainer: Trainer) -> None:
    """Also loads the data and creates the network."""
    _check_trainer(job, trainer)
    if job.ckpt_path:
        check_overrides(job, stored_config.RESUME_MAY_CHANGE)
        _check_resume(job, trainer, checkpoints.read(job.ckpt_path))
    job.method.check(trainer, job.data)


def check_overrides(job: Job, allowed: tuple[str, ...]) -> dict[str, tuple[Any, Any]]:
    """Refuse settings that differ from the checkpoint's and cannot be applied; return the rest."""
    if "config" in job.header:
        changed = stored_config.changes(job.header["config"], job.config)
    else:
        now = {"model": {"backbone": describe(getattr(job.method.surrogate, "backbone", None))}}
        stored = {"model": {"backbone": job.header["surrogate"].get("backbone")}}
        changed = stored_config.changes(stored, now)
    stored_config.refuse_changes(changed, allowed)
    return changed


def _check_trainer(job: Job, trainer: Trainer) -> None:
    for key in _POSITIVE:
        value = job.trainer[key]
        unlimited = value is None or (key.startswith("max_") and value == -1)
        if not unlimited and value <= 0:
            raise InputError(f"trainer.{key} must be positive, not {value}.")
    epochs, steps = trainer.max_epochs or -1, trainer.max_steps
    if epochs == steps == -1:
        raise InputError("The learning rate's schedule needs a positive max_epochs or max_steps.")
    if 0 < epochs * job.data.steps_per_epoch < steps:
        message = f"max_epochs ends the run before max_steps, at {epochs} epochs. -1 lifts it."
        warnings.warn(message, stacklevel=1)
    for callback in trainer.callbacks:  # type: ignore[attr-defined]
        monitor = getattr(callback, "monitor", None)
        if monitor and not monitor.startswith(("val/", "train/loss")):
            raise InputError(f"There is no metric {monitor!r} to monitor. Try val/loss.")


def _check_resume(job: Job, trainer: Trainer, checkpoint: checkpoints.Checkpoint) -> None:
    job.method.check_resumable(job.header, job.data)
    for key, done in (
        ("max_epochs", checkpoint["epoch"] + 1),
        ("max_steps", checkpoint["global_step"]),
    ):
        if 0 < (getattr(trainer, key) or -1) < done:
            raise InputError(f"The checkpoint is beyond trainer.{key} already: it is at {done}.")
