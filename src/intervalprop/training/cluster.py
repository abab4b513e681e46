"""Which processes train together, and what SLURM does to a job."""

import dataclasses
import hashlib
import json
import os
import signal
import subprocess
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lightning import Trainer
from lightning.pytorch.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)

from intervalprop.atomic import replacing
from intervalprop.config.parsing import Job
from intervalprop.model import checkpoint as checkpoints

_JOB = ("SLURM_CLUSTER_NAME", "SLURM_JOB_ID")


def with_environment(plugins: list[Any], settings: dict[str, Any]) -> list[Any]:
    """Lightning takes all the tasks of a SLURM job for one training, even with one device."""
    if any(isinstance(plugin, ClusterEnvironment) for plugin in plugins):
        return plugins
    nodes, tasks = settings.get("num_nodes", 1), int(os.environ.get("SLURM_NTASKS", 0))
    if nodes == 1 and _devices(settings) == 1:
        return [*plugins, LightningEnvironment()]
    if not SLURMEnvironment.detect() or TorchElasticEnvironment.detect():
        return plugins
    return [*plugins, LightningEnvironment() if nodes == tasks == 1 else SLURMEnvironment()]


def lightning_folder(root: Path) -> Path:
    """Under SLURM, Lightning loads any hpc_ckpt_*.ckpt in its folder, whichever run left it."""
    return root / "slurm" if SLURMEnvironment.detect() else root


@dataclasses.dataclass(frozen=True)
class Requeue:
    """Lets a SLURM job that starts again find its own run. Elsewhere `note` is None."""

    note: Path | None

    @classmethod
    def of(cls, job: Job, trainer: Trainer) -> "Requeue":
        if "SLURM_JOB_ID" not in os.environ:
            return cls(None)
        names = [*_JOB, "SLURM_PROCID"] if trainer.world_size == 1 else _JOB
        key = [[os.environ.get(name) for name in names], job.config, str(job.ckpt_path)]
        digest = hashlib.sha256(json.dumps(key, sort_keys=True).encode()).hexdigest()
        return cls(job.root / "slurm" / f"{digest[:16]}.txt")

    def continued(self, job: Job) -> Job:
        """The job, going on from where this same command of this same SLURM job got to."""
        if self.note is None or not self.note.exists():
            return job
        folder = job.root / "runs" / self.note.read_text(encoding="utf-8")
        last, restarted = folder / "last.ckpt", int(os.environ.get("SLURM_RESTART_COUNT", 0))
        if not last.exists() or ((folder / "metrics.json").exists() and not restarted):
            return job
        header = checkpoints.read(last)[checkpoints.HEADER]
        if not job.data.matches(header["data"]):
            return job
        return dataclasses.replace(job, ckpt_path=last, header=header)

    def remember(self, folder: Path) -> None:
        if self.note:
            with replacing(self.note) as scratch:
                scratch.write_text(folder.name, encoding="utf-8")


@contextmanager
def requeue_on_signal(trainer: Trainer) -> Iterator[None]:
    """Answer SLURM's warning signal in Lightning's place. last.ckpt is recent at all times."""
    number, wanted = getattr(signal, "SIGUSR1", None), SLURMEnvironment.detect()
    environment = getattr(trainer.strategy, "cluster_environment", None)
    if isinstance(environment, SLURMEnvironment):
        number, wanted = environment.requeue_signal, environment.auto_requeue
    if not (number and wanted and threading.current_thread() is threading.main_thread()):
        yield
        return
    # Lightning leaves a signal alone that has a handler.
    before = signal.signal(number, lambda *_: _requeue() if trainer.is_global_zero else None)
    try:
        yield
    finally:
        signal.signal(number, before)


def _requeue() -> None:
    array, job = os.environ.get("SLURM_ARRAY_JOB_ID"), os.environ["SLURM_JOB_ID"]
    name = f"{array}_{os.environ['SLURM_ARRAY_TASK_ID']}" if array else job
    try:
        subprocess.run(["scontrol", "requeue", name], check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        warnings.warn(f"The job could not be requeued, and goes on: {error}", stacklevel=1)


def _devices(settings: dict[str, Any]) -> int:
    if settings["devices"] == 1:
        return 1
    chosen = {key: settings[key] for key in ("accelerator", "devices")}
    return Trainer(**chosen, plugins=[LightningEnvironment()], barebones=True).num_devices
