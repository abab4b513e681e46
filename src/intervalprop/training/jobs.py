"""Fitting and scoring, from a parsed command to a finished run."""

from pathlib import Path
from typing import Any

from lightning import Callback

from intervalprop.config.parsing import Job
from intervalprop.config.stored import RESUME_MAY_CHANGE, flatten
from intervalprop.model import checkpoint as checkpoints
from intervalprop.model.surrogate import Surrogate
from intervalprop.tracking.run import Run
from intervalprop.training import trainers
from intervalprop.training.callbacks import TestFigures
from intervalprop.training.checkpoints import RunCheckpoints
from intervalprop.training.checks import check_fit
from intervalprop.training.cluster import Requeue

Scores = dict[str, float]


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
        logged = job.trainer["logger"] is not False
        run = Run.open(job.root, name, job.header.get("run_id"), logged)
        with run.running():
            requeue.remember(run.folder)
            run.record_config(job.config, flatten(job.config) | columns, RESUME_MAY_CHANGE)
            trainer.loggers = [*trainer.loggers, run.logger] if run.logger else trainer.loggers
            header = {"config": job.config, "run_id": run.id, "run_name": name}
            saver = RunCheckpoints(run.folder, header)
            trainers.train(job, trainer, saver)
            scores = _conclude(job, run, saver)
        return run, scores


def score(job: Job, stage: str, callbacks: list[Callback] | None = None) -> Scores:
    """Score the job's method as it stands. `stage` is "validate" or "test"."""
    with trainers.quiet_lightning():
        trainer = trainers.for_scoring(job, callbacks or [])
        results = getattr(trainer, stage)(job.method, datamodule=job.data, verbose=False)
    return dict(results[0]) if results else {}


def restore(job: Job, path: Path) -> Surrogate:
    """Put a checkpoint's weights in the job's method."""
    job.method.restore(checkpoints.read(path))
    surrogate = job.method.surrogate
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
