"""All that a user can get wrong in a job, checked before a run exists."""

import warnings
from typing import Any

from lightning import Trainer

from intervalprop.config import stored as stored_config
from intervalprop.config.parsing import Job
from intervalprop.errors import InputError
from intervalprop.model import checkpoint as checkpoints
from intervalprop.spec import describe

_POSITIVE = (
    "max_epochs",
    "max_steps",
    "accumulate_grad_batches",
    "check_val_every_n_epoch",
    "limit_train_batches",
    "limit_test_batches",
)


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
