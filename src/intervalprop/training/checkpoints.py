"""Keeping a run's best.ckpt and last.ckpt."""

import math
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import torch
from lightning import LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.plugins.io import CheckpointIO

from intervalprop.atomic import duplicate, patiently
from intervalprop.errors import InputError
from intervalprop.model import checkpoint as checkpoints
from intervalprop.model.checkpoint import HEADER
from intervalprop.training.callbacks import RunCurves

_SAVE_SECONDS = 3.0
# What a header says of its own weights, and so cannot take from those of another epoch.
_OF_WEIGHTS = {"allowance", "poor"}


class SafeCheckpointIO(CheckpointIO):
    """Writes atomically, and reads nothing but plain data."""

    def save_checkpoint(self, checkpoint: Any, path: Any, storage_options: Any = None) -> None:
        checkpoints.write(checkpoint, path)

    def load_checkpoint(self, path: Any, *args: Any, **kwargs: Any) -> dict[str, Any]:
        # Not `checkpoints.read`: a spawned process hands back its weights without a header.
        return patiently(lambda: torch.load(path, map_location="cpu", weights_only=True))

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)


class RunCheckpoints(Checkpoint):
    """Saves at an epoch's end: best.ckpt when `val/loss` improves, last.ckpt every few seconds.

    last.ckpt carries a copy of the best checkpoint, so that it can be moved on its own.
    """

    def __init__(self, folder: Path, header: dict[str, Any]) -> None:
        self.best, self.last, self.header = folder / "best.ckpt", folder / "last.ckpt", header
        self._best_loss, self._validated, self._saved_at = math.inf, (-1, math.inf), -math.inf
        self._saved_step, self._saving_last = -1, False

    @property
    def last_step(self) -> int:
        """From the file if need be: training may have had nothing to do, or run elsewhere."""
        known = self._saved_step >= 0
        return self._saved_step if known else checkpoints.read(self.last)["global_step"]

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if not trainer.sanity_checking:
            self._validated = trainer.global_step, float(trainer.callback_metrics["val/loss"])

    def on_train_epoch_end(self, trainer: Trainer, pl_module: Any) -> None:
        (step, loss), self._validated = self._validated, (-1, math.inf)
        ending = trainer.should_stop or trainer.global_step >= trainer.estimated_stepping_batches
        # The last weights are usually the best, whether or not a validation falls on them.
        if step != trainer.global_step and (ending or step >= 0):
            loss = pl_module.validation_loss()
        improved = loss < self._best_loss
        due = ending or time.monotonic() - self._saved_at > _SAVE_SECONDS
        # Saving is collective, so all processes follow the first one's clock and rounding.
        loss, improved, due = trainer.strategy.broadcast((loss, improved, due))
        if improved:
            self._best_loss = loss
        # Until a validation has run, the latest weights are the best known.
        if improved or self._best_loss == math.inf:
            trainer.save_checkpoint(self.best, weights_only=False)
        if due:
            self._save_last(trainer)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.global_step != self._saved_step:
            self._save_last(trainer)

    def on_fit_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """A method that takes no steps has one state to save."""
        if trainer.global_step == 0:
            trainer.save_checkpoint(self.best, weights_only=False)
            duplicate(self.best, self.last)
            self._saved_step = 0

    def on_save_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        header = checkpoint.setdefault(HEADER, {})
        header.update(self.header, best_loss=self._best_loss)
        if self._saving_last and trainer.is_global_zero:
            header["best"] = checkpoints.read(self.best)

    def on_load_checkpoint(
        self, trainer: Trainer, pl_module: Any, checkpoint: dict[str, Any]
    ) -> None:
        """Take the better of the folder's best checkpoint and the one that was carried along."""
        best = checkpoint[HEADER].get("best", checkpoint)
        if trainer.is_global_zero:
            last = checkpoint
            with suppress(InputError):
                best = min(best, checkpoints.read(self.best), key=_loss_of)
            with suppress(InputError):
                last = checkpoints.read(self.last)
            # A resumed run may have a new id, and new settings for its engine.
            own = pl_module.surrogate.header()
            for stored, path in ((best, self.best), (last, self.last)):
                kept = {key: stored[HEADER]["surrogate"].get(key) for key in _OF_WEIGHTS & {*own}}
                now = self.header | {"surrogate": own | kept}
                checkpoints.write(stored | {HEADER: stored[HEADER] | now}, path)
        self._best_loss = _loss_of(best)

    def _save_last(self, trainer: Trainer) -> None:
        # Curves first: a resumed run skips steps that MLflow has, but could not fill a gap.
        for curves in trainer.loggers:
            if isinstance(curves, RunCurves):
                curves.logger.flush_if_reachable()
        self._saving_last = True
        try:
            trainer.save_checkpoint(self.last, weights_only=False)
        finally:
            self._saving_last = False
        self._saved_at, self._saved_step = time.monotonic(), trainer.global_step


def _loss_of(checkpoint: checkpoints.Checkpoint) -> float:
    return checkpoint[HEADER].get("best_loss", math.inf)
