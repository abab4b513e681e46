"""What all methods share: scores, and checkpoints that hold their surrogate."""

from abc import ABC, abstractmethod
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

from lightning import LightningModule, Trainer

from intervalprop.data import DataModule, Runs
from intervalprop.errors import InputError
from intervalprop.interval import Interval
from intervalprop.methods.scores import Scores
from intervalprop.model import checkpoint as checkpoints
from intervalprop.model.surrogate import Surrogate
from intervalprop.questions.schema import Schema
from intervalprop.runs.provenance import Provenance
from intervalprop.runs.samples import Batch


class BaseMethod(LightningModule, ABC):
    """Makes a surrogate from data: from single runs if it is `pointwise`, else from boxes.

    With `trust`, a checkpoint that it restores may import classes from outside the package.
    """

    pointwise: ClassVar[bool] = False
    surrogate: Surrogate
    trust = False

    def __init__(self) -> None:
        super().__init__()
        self._fingerprint: dict[str, Any] | None = None
        self._source, self._provenance = "", Provenance()

    @property
    def name(self) -> str:
        """What the method is called in MLflow."""
        return type(self).__name__.lower()

    @abstractmethod
    def check(self, trainer: Trainer, data: DataModule) -> None:
        """Raise an InputError for whatever would keep this trainer from fitting these data."""

    def check_resumable(self, header: dict[str, Any], data: DataModule) -> None:
        if header["surrogate"]["calibration"]:
            raise InputError("Training would void this checkpoint's calibration. Resume last.ckpt.")
        Schema(**header["surrogate"]["schema"]).check_same(data.splits.schema)
        if not data.matches(header["data"]):
            raise InputError(
                "The data differ from those that this checkpoint was trained on. Restore them, or "
                "start a new run without --ckpt_path."
            )

    def warn_of_data(self, data: DataModule) -> None:
        """Say, once and before training, what about the data deserves distrust."""

    def conclude(self, data: DataModule, best: Path, title: str) -> dict[str, float]:
        """Finish a run whose `best` checkpoint is in place and tested. Gives further scores."""
        return {}

    def restore(self, checkpoint: checkpoints.Checkpoint) -> None:
        header = checkpoint[checkpoints.HEADER]["surrogate"]
        self.surrogate.restore(header, checkpoints.surrogate_state(checkpoint))

    def forward(self, box: Interval) -> Interval:
        return self.surrogate(box)

    def setup(self, stage: str) -> None:
        if stage == "fit":
            self._fingerprint = self._data.fingerprint()
            self._source = Path(getattr(self._data, "path", self._data.label)).name
            if isinstance(self._data, Runs):
                self._provenance = self._data.runs.provenance

    def on_validation_epoch_start(self) -> None:
        self._start_scores(self.trainer.val_dataloaders)

    def on_validation_epoch_end(self) -> None:
        self._log_scores("val")

    def on_test_epoch_start(self) -> None:
        self._start_scores(self.trainer.test_dataloaders)

    def on_test_epoch_end(self) -> None:
        self._log_scores("test")

    def predict_step(self, batch: Batch, batch_idx: int) -> Interval:
        return self(batch.x)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.surrogate.source = self._source
        self.surrogate.provenance = replace(self._provenance, runs=self.surrogate.provenance.runs)
        checkpoint.setdefault(checkpoints.HEADER, {}).update(
            format=checkpoints.FORMAT,
            method=self.name,
            surrogate=self.surrogate.header(),
            data=self._fingerprint,
        )

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoints.migrate(checkpoint)
        if self._trainer is not None and self.trainer.state.fn == "fit":
            self.check_resumable(checkpoint[checkpoints.HEADER], self._data)
        self.restore(checkpoint)

    @property
    def _data(self) -> DataModule:
        data = getattr(self.trainer, "datamodule", None)
        if not isinstance(data, DataModule):
            raise InputError("A method needs `datamodule=` one of intervalprop.data's modules.")
        return data

    def _start_scores(self, loader: Any) -> None:
        on_points = loader.samples.exact or (self.pointwise and self.trainer.state.fn == "fit")
        self._scores = self._new_scores(on_points)

    def _new_scores(self, on_points: bool) -> Scores:
        return Scores(self.surrogate.schema, on_points, self.device)

    def _log_scores(self, stage: str) -> None:
        for name, value in self._scores.compute().items():
            self.log(f"{stage}/{name}", value)
