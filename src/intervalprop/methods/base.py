"""What all methods share: scores, and checkpoints that hold their surrogate."""

import inspect
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Self

import torch
from lightning import LightningModule, Trainer
from lightning.pytorch.utilities.parsing import collect_init_args

from intervalprop.arithmetic import evaluating
from intervalprop.data import DataModule, Runs
from intervalprop.data.loaders import Loaders, are_single_runs, inputs_of
from intervalprop.errors import InputError
from intervalprop.interval import Interval
from intervalprop.methods import arguments
from intervalprop.methods.scores import Scores
from intervalprop.model import checkpoint as checkpoints
from intervalprop.model.surrogate import Surrogate
from intervalprop.questions.schema import Schema
from intervalprop.runs.provenance import Provenance
from intervalprop.runs.samples import Batch
from intervalprop.spec import public_path, resolve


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
        self._loaders: Loaders | None = None
        self._seconds, self._timed_boxes = 0.0, 0.0
        own = inspect.currentframe()
        self._arguments = collect_init_args(own, [], classes=(type(self),))[-1]  # type: ignore[arg-type]

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls,
        checkpoint_path: str | Path,
        map_location: Any = None,
        trust: bool = False,
        **kwargs: Any,
    ) -> Self:
        """The method that a checkpoint holds, with its weights and its allowance.

        Args:
            checkpoint_path: It is read as plain data, so no code in it runs.
            map_location: The device; by default the CPU.
            trust: Allow it to import classes from outside intervalprop and torch.
            **kwargs: Arguments in place of the stored ones, such as your own `backbone`.
        """
        checkpoint = checkpoints.read(checkpoint_path)
        header = checkpoint[checkpoints.HEADER]
        for lightnings in ("strict", "weights_only", "hparams_file"):
            kwargs.pop(lightnings, None)
        made_by = header.get("model") or header.get("config", {}).get("model") or {}
        own, kind = made_by.get("class_path", public_path(cls)), cls
        if own.rpartition(".")[2] not in (it.__name__ for it in cls.__mro__):
            kind = resolve(own, trust)
        if not issubclass(kind, cls) or inspect.isabstract(kind):
            raise InputError(
                f"{checkpoint_path} is of {own}, not of {cls.__name__}. Load it with that class, "
                "or for bounds alone with `intervalprop.load`."
            )
        with checkpoints.consistent(), torch.random.fork_rng(devices=[]):
            method = kind(**arguments.rebuilt(header, kwargs, trust))
            method.trust = trust
            method.on_load_checkpoint(checkpoint)
        return method.to(map_location or "cpu")

    @property
    def name(self) -> str:
        """What the method is called in MLflow."""
        return type(self).__name__.lower()

    @property
    def seconds_per_box(self) -> float | None:
        """For its bounds while it was scored, if that was on boxes."""
        return self._seconds / self._timed_boxes if self._timed_boxes else None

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
        """The bounds in physical units, with their allowance."""
        with evaluating(self.surrogate):
            return self.surrogate(box.to(torch.float64))

    def setup(self, stage: str) -> None:
        if stage == "fit":
            self._loaders = None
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
        return self(inputs_of(batch))

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.surrogate.source = self._source
        self.surrogate.provenance = replace(self._provenance, runs=self.surrogate.provenance.runs)
        checkpoint.setdefault(checkpoints.HEADER, {}).update(
            format=checkpoints.FORMAT,
            method=self.name,
            surrogate=self.surrogate.header(),
            data=self._fingerprint,
            model={"class_path": public_path(type(self))}
            | arguments.recorded(self._arguments, next(iter(self.trainer.optimizers), None)),
        )

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoints.migrate(checkpoint)
        if self._trainer is not None and self.trainer.state.fn == "fit":
            self.check_resumable(checkpoint[checkpoints.HEADER], self._data)
        self.restore(checkpoint)

    @property
    def _data(self) -> DataModule:
        data = getattr(self.trainer, "datamodule", None)
        if isinstance(data, DataModule):
            return data
        self._loaders = self._loaders or Loaders.of_trainer(self.trainer)
        return self._loaders

    def _start_scores(self, loader: Any) -> None:
        on_points = are_single_runs(loader) or (self.pointwise and self.trainer.state.fn == "fit")
        self._scores = self._new_scores(on_points)

    def _new_scores(self, on_points: bool) -> Scores:
        return Scores(self.surrogate.schema, on_points, self.device)

    @contextmanager
    def _timing(self, boxes: float) -> Iterator[None]:
        start = time.perf_counter()
        yield
        if self.device.type == "cuda":
            torch.cuda.synchronize(self.device)
        self._seconds += time.perf_counter() - start
        self._timed_boxes += boxes

    def _log_scores(self, stage: str) -> None:
        for name, value in self._scores.compute().items():
            self.log(f"{stage}/{name}", value)
