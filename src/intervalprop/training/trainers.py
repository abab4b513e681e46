"""Lightning's Trainer, as our jobs need it."""

import logging
import signal
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from lightning import Callback, Trainer
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.fabric.utilities.warnings import PossibleUserWarning
from lightning.pytorch.accelerators import CUDAAccelerator, MPSAccelerator
from lightning.pytorch.callbacks import Checkpoint, ProgressBar
from lightning.pytorch.utilities import rank_zero_only

from intervalprop.arithmetic import default_to_one_thread
from intervalprop.config.parsing import Job
from intervalprop.errors import InputError, TrainingError
from intervalprop.training import cluster
from intervalprop.training.callbacks import RunProgress
from intervalprop.training.checkpoints import SafeCheckpointIO

_FOR_SCORING = (
    "accelerator",
    "precision",
    "enable_progress_bar",
    "limit_test_batches",
    "limit_val_batches",
)


def for_fitting(job: Job) -> Trainer:
    if job.trainer["enable_checkpointing"] is False or job.trainer["barebones"]:
        raise InputError("Checkpoints cannot be turned off: the best one is the run's result.")
    return _trainer(job, job.trainer, [*_listed(job.trainer["plugins"]), SafeCheckpointIO()])


def for_scoring(job: Job, callbacks: list[Callback]) -> Trainer:
    """On one device, so that no padding can bias a score."""
    devices = job.trainer["devices"]
    own = {"devices": devices[:1] if isinstance(devices, list) else 1, "callbacks": callbacks}
    return _trainer(job, {key: job.trainer[key] for key in _FOR_SCORING} | own, [])


def train(job: Job, trainer: Trainer, saver: Callback) -> None:
    trainer.callbacks.append(saver)  # type: ignore[attr-defined]
    try:
        with cluster.requeue_on_signal(trainer):
            trainer.fit(job.method, datamodule=job.data, ckpt_path=job.ckpt_path, weights_only=True)
    except BaseException as error:
        if trainer.strategy.launcher is not None:
            trainer.strategy.launcher.kill(getattr(signal, "SIGKILL", signal.SIGTERM))
        if isinstance(error, torch.multiprocessing.ProcessRaisedException):
            raise TrainingError(str(error).strip().splitlines()[-1]) from error
        raise
    if torch.distributed.is_available() and torch.distributed.is_initialized():
        torch.distributed.destroy_process_group()


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Lightning without its chatter, and with its complaints as a user's mistakes."""
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    default_to_one_thread()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PossibleUserWarning)
            warnings.filterwarnings("ignore", category=FutureWarning, message=".*LeafSpec.*")
            warnings.filterwarnings("ignore", message=".*configure_optimizers` returned `None`.*")
            yield
    except MisconfigurationException as error:
        raise InputError(str(error)) from error


def _trainer(job: Job, settings: dict[str, Any], plugins: list[Any]) -> Trainer:
    callbacks = _listed(settings["callbacks"])
    has_bar = any(isinstance(callback, ProgressBar) for callback in callbacks)
    if settings["enable_progress_bar"] is not False and not has_bar:
        callbacks.append(RunProgress())
    logger = settings.get("logger")
    settings = settings | {
        "accelerator": _accelerator(settings["accelerator"]),
        "callbacks": callbacks,
        "logger": False if logger in (None, True) else logger,
        "enable_checkpointing": any(isinstance(callback, Checkpoint) for callback in callbacks),
        "default_root_dir": cluster.lightning_folder(job.root),
    }
    try:
        settings["plugins"] = cluster.with_environment(plugins, settings)
        trainer = Trainer(**settings)
    except (ValueError, ImportError, RuntimeError) as error:
        raise InputError(f"trainer: {error}") from error
    # On import Lightning took SLURM_PROCID for the rank, and only rank 0 logs.
    rank_zero_only.rank = trainer.global_rank  # type: ignore[attr-defined]
    return trainer


def _accelerator(asked: Any) -> Any:
    """Apple's GPUs have no float64, which the scaling needs."""
    apple = MPSAccelerator.is_available() and not CUDAAccelerator.is_available()
    return "cpu" if asked == "auto" and apple else asked


def _listed(value: Any) -> list[Any]:
    return [] if value is None else list(value) if isinstance(value, list) else [value]
