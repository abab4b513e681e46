"""What a run shows: its curves, a progress bar, and figures of the test predictions."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import ProgressBar
from lightning.pytorch.loggers import Logger
from lightning.pytorch.utilities import rank_zero_only
from tqdm import tqdm

from intervalprop.interval import Interval
from intervalprop.questions.schema import Schema
from intervalprop.reporting import charts
from intervalprop.tracking.run import RunLogger

_MOST_VALUES = 200_000


class RunCurves(Logger):
    """Lightning's way to a run's own logger, which a study uses without Lightning."""

    def __init__(self, logger: RunLogger) -> None:
        super().__init__()
        self.logger = logger

    @property
    def name(self) -> str:
        return "mlflow"

    @property
    def version(self) -> str:
        return self.logger.run_id

    def log_hyperparams(self, params: Any, *args: Any, **kwargs: Any) -> None:
        """The run's parameters are logged when it is opened."""

    @rank_zero_only
    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        self.logger.log_metrics(metrics, step)

    @rank_zero_only
    def save(self) -> None:
        """Lightning calls this after every `log_metrics`, which is too often to send."""

    @rank_zero_only
    def finalize(self, status: str) -> None:
        self.logger.flush()


class RunProgress(ProgressBar):
    """One bar for the whole run, since an epoch takes a fraction of a second."""

    def __init__(self) -> None:
        super().__init__()
        self._bar: tqdm | None = None
        self._enabled = True

    def disable(self) -> None:
        self._enabled = False

    def enable(self) -> None:
        self._enabled = True

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._open("Training", trainer.estimated_stepping_batches, trainer.global_step, "step")

    def on_train_batch_end(self, trainer: Trainer, *_: Any, **__: Any) -> None:
        if self._bar is not None:
            self._bar.update(trainer.global_step - self._bar.n)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self._bar is not None:
            self._bar.set_postfix(trainer.progress_bar_metrics, refresh=False)

    def on_test_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._open("Scoring", sum(trainer.num_test_batches), 0, "batch", delay=2)

    def on_test_batch_end(self, *_: Any, **__: Any) -> None:
        if self._bar is not None:
            self._bar.update()

    def teardown(self, *_: Any, **__: Any) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    on_exception = teardown

    def _open(self, title: str, total: float, done: int, unit: str, delay: float = 0) -> None:
        if self._enabled:
            pause = 0.2 if sys.stderr.isatty() else 5
            self._bar = tqdm(
                desc=title, total=total, initial=done, unit=unit, delay=delay, mininterval=pause
            )


class TestFigures(Callback):
    """Draws the first test predictions against the truth."""

    def __init__(self, folder: Path, title: str, schema: Schema) -> None:
        self.folder, self.title, self.schema = folder, title, schema
        self._pairs: list[tuple[Interval, Interval]] = []

    def on_test_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, outputs: Any, batch: Any, *_: Any
    ) -> None:
        kept = sum(predicted.lower.numel() for predicted, _ in self._pairs)
        if outputs is not None and kept < _MOST_VALUES:
            self._pairs.append((outputs.to("cpu"), batch.y[: len(outputs)].to("cpu")))

    def on_test_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        schema = self.schema
        predicted, true = (
            self._ends(Interval.cat(side)) for side in zip(*self._pairs, strict=True)
        )
        charts.parity(self.folder / "parity.png", schema.channels, predicted, true, self.title)
        if schema.is_field and not np.array_equal(*true):
            path, points = self.folder / "bounds.png", schema.coordinates.numpy()
            charts.bounds(path, schema.channels, points, predicted, true, self.title)

    def _ends(self, values: Interval) -> charts.Ends:
        shape = len(values), -1, len(self.schema.channels)
        return values.lower.view(shape).numpy(), values.upper.reshape(shape).numpy()
