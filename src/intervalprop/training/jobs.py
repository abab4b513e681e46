"""Fitting and scoring, from a parsed command to a finished run."""

import logging
import os
import signal
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, Trainer
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.fabric.utilities.warnings import PossibleUserWarning
from lightning.pytorch.accelerators import CUDAAccelerator, MPSAccelerator
from lightning.pytorch.callbacks import Checkpoint, ProgressBar
from lightning.pytorch.plugins.environments import LightningEnvironment

from intervalprop.config.parsing import Job
from intervalprop.config.stored import RESUME_MAY_CHANGE, flatten
from intervalprop.errors import InputError
from intervalprop.model import checkpoint as checkpoints
from intervalprop.model.surrogate import Surrogate
from intervalprop.tracking.run import Run
from intervalprop.training.callbacks import RunProgress, TestFigures
from intervalprop.training.checkpoints import RunCheckpoints, SafeCheckpointIO
from intervalprop.training.checks import check_fit

Scores = dict[str, float]


def fit(job: Job) -> tuple[Run, Scores] | None:
    """Train, then score the best checkpoint. Only the first of several processes has a result."""
    with _lightning():
        trainer = _trainer(job)
        check_fit(job, trainer)
        if not trainer.is_global_zero:
            _train(job, trainer, RunCheckpoints(job.root, {}))
            return None

        job.method.surrogate.warn_if_blind()
        columns = _columns(job)
        name = "{problem}-{method}-{setting}-n{n_train}-s{seed}".format(**columns)
        logged = job.trainer["logger"] is not False
        run = Run.open(job.root, name, job.header.get("run_id"), logged)
        with run.running():
            run.record_config(job.config, flatten(job.config) | columns, RESUME_MAY_CHANGE)
            trainer.loggers = [*trainer.loggers, run.logger] if run.logger else trainer.loggers
            header = {"config": job.config, "run_id": run.id, "run_name": name}
            saver = RunCheckpoints(run.folder, header)
            _train(job, trainer, saver)
            figures = TestFigures(run.folder, name, job.method.surrogate.schema)
            scores = score(job, "test", saver.best, [figures])
            run.record_scores(scores, checkpoints.read(saver.last)["global_step"])
            run.publish()
        return run, scores


def score(job: Job, stage: str, path: Path, callbacks: list[Callback] | None = None) -> Scores:
    """Score a checkpoint on one device. `stage` is "validate" or "test"."""
    restore(job, path)
    kept = ("accelerator", "precision", "enable_progress_bar", "limit_test_batches")
    settings = {key: job.trainer[key] for key in (*kept, "limit_val_batches")}
    devices = job.trainer["devices"]
    with _lightning():
        trainer = _trainer_from(
            settings
            | {
                "devices": devices[:1] if isinstance(devices, list) else 1,
                "default_root_dir": job.root,
                "callbacks": callbacks,
                "plugins": [LightningEnvironment()],
            }
        )
        results = getattr(trainer, stage)(job.method, datamodule=job.data, verbose=False)
    return dict(results[0]) if results else {}


def restore(job: Job, path: Path) -> Surrogate:
    """Put a checkpoint's weights in the job's method."""
    checkpoint, surrogate = checkpoints.read(path), job.method.surrogate
    header = checkpoint[checkpoints.HEADER]["surrogate"]
    surrogate.restore(header, checkpoints.surrogate_state(checkpoint))
    job.data.read_for(surrogate.schema)
    surrogate.schema.check_same(job.data.splits.schema)
    return surrogate


def _columns(job: Job) -> dict[str, Any]:
    data = job.data
    return {
        "problem": data.label,
        "method": job.method.name,
        "setting": data.setting,
        "n_train": data.counted(job.method.pointwise),
        "seed": data.seed,
    }


def _train(job: Job, trainer: Trainer, saver: RunCheckpoints) -> None:
    trainer.callbacks.append(saver)  # type: ignore[attr-defined]
    try:
        trainer.fit(job.method, datamodule=job.data, ckpt_path=job.ckpt_path, weights_only=True)
    except BaseException:
        if trainer.strategy.launcher is not None:
            trainer.strategy.launcher.kill(signal.SIGKILL)
        raise
    if torch.distributed.is_available() and torch.distributed.is_initialized():
        torch.distributed.destroy_process_group()


def _trainer(job: Job) -> Trainer:
    if job.trainer["enable_checkpointing"] is False or job.trainer["barebones"]:
        raise InputError("Checkpoints cannot be turned off: the best one is the run's result.")
    plugins = [*_listed(job.trainer["plugins"]), SafeCheckpointIO()]
    return _trainer_from(job.trainer | {"plugins": plugins, "default_root_dir": job.root})


def _trainer_from(settings: dict[str, Any]) -> Trainer:
    callbacks = _listed(settings["callbacks"])
    has_bar = any(isinstance(callback, ProgressBar) for callback in callbacks)
    if settings["enable_progress_bar"] is not False and not has_bar:
        callbacks.append(RunProgress())
    accelerator = settings["accelerator"]
    # Apple's GPUs have no float64, which the scaling needs.
    if (
        accelerator == "auto"
        and MPSAccelerator.is_available()
        and not CUDAAccelerator.is_available()
    ):
        accelerator = "cpu"
    logger = settings.get("logger")
    own: dict[str, Any] = {
        "accelerator": accelerator,
        "callbacks": callbacks,
        "logger": False if logger in (None, True) else logger,
        "enable_checkpointing": any(isinstance(callback, Checkpoint) for callback in callbacks),
    }
    try:
        return Trainer(**settings | own)
    except (ValueError, ImportError) as error:
        raise InputError(f"trainer: {error}") from error


def _listed(value: Any) -> list[Any]:
    return [] if value is None else list(value) if isinstance(value, list) else [value]


@contextmanager
def _lightning() -> Iterator[None]:
    """Lightning without its chatter, and with its complaints as a user's mistakes."""
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    # On networks this small, more threads mostly wait for each other.
    if "OMP_NUM_THREADS" not in os.environ:
        torch.set_num_threads(1)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PossibleUserWarning)
            warnings.filterwarnings("ignore", category=FutureWarning, message=".*LeafSpec.*")
            yield
    except MisconfigurationException as error:
        raise InputError(str(error)) from error
