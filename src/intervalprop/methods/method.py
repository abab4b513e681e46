"""The base of the methods that train a network: the training loop's steps."""

import math
import warnings
from abc import abstractmethod
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning import Trainer
from lightning.pytorch.cli import OptimizerCallable
from torch import Tensor

from intervalprop.arithmetic import evaluating, keep_freed_memory
from intervalprop.backbones import Backbone, IntervalDeepONet, IntervalMLP, Network
from intervalprop.data import DataModule
from intervalprop.data.loaders import as_batch
from intervalprop.data.samples import OrderedBatches
from intervalprop.emulation.held_out import COVERAGE, HeldOut
from intervalprop.errors import BoundsWarning, InputError, TrainingError, require_count
from intervalprop.interval import Interval
from intervalprop.methods.base import BaseMethod
from intervalprop.methods.scores import CalibratedScores, Scores
from intervalprop.model import checkpoint as checkpoints
from intervalprop.model.network import BoxNetwork, NetworkSurrogate, PointNetwork
from intervalprop.optim import SOAP, schedule
from intervalprop.propagation import Engine
from intervalprop.runs.samples import Batch

ALL = slice(None)


class Method(BaseMethod):
    """Trains a backbone so that an engine maps input boxes to output boxes.

    Args:
        backbone: The architecture. Its sizes come from the data.
        engine: Turns the network and a box into bounds.
        optimizer: Its learning rate is the peak of a schedule that ends at zero.
        points_per_step: A DeepONet's training step draws at most this many mesh points.
        coverage: The bounds get an allowance that encloses this share of the validation data's
            values. With 0 there is none.
    """

    surrogate: NetworkSurrogate
    cutoff: float | None = None

    def __init__(
        self,
        backbone: Backbone,
        engine: Engine,
        optimizer: OptimizerCallable = SOAP,
        points_per_step: int = 1024,
        coverage: float | None = COVERAGE,
    ) -> None:
        super().__init__()
        if not isinstance(backbone, Backbone):
            raise InputError(
                f"{type(backbone).__name__} is no Backbone, which is built once the data's sizes "
                "are known. Give one such as MLP([32, 32]), or derive yours from Backbone. To "
                "bound a network that is already trained, use `intervalprop.wrap`."
            )
        require_count("model.points_per_step", points_per_step)
        if not 0 <= (coverage or 0) < 1:
            raise InputError(
                f"model.coverage is a share below 1, such as {COVERAGE}, or 0 for no allowance; "
                f"not {coverage}."
            )
        self.surrogate = (PointNetwork if self.pointwise else BoxNetwork).of(backbone, engine)
        self.optimizer, self.points_per_step = optimizer, points_per_step
        self.planned_steps = 0
        self._losses: list[Tensor] = []
        self._coverage, self._allowed_at = coverage, -1
        self._held_out: HeldOut | None = None

    @abstractmethod
    def objective(self, network: Network, x: Interval, y: Interval) -> tuple[Tensor, Interval]:
        """The loss and the prediction for a batch, all in scaled units."""

    def training_loss(self, network: Network, x: Interval, y: Interval) -> Tensor:
        return self.objective(network, x, y)[0]

    def adapt(self, data: DataModule) -> None:
        """Create the network for this data, unless it exists."""
        if not self.surrogate.is_built:
            splits = data.serve(self.pointwise)
            train = splits.train
            self.surrogate.adapt(splits.schema, train.x, train.y, self.cutoff, splits.runs)

    def check(self, trainer: Trainer, data: DataModule) -> None:
        if not len(data.splits.val):
            raise InputError(
                f"The {self.name} method needs held-out rows to select its best epoch. Use "
                "--config files/table or files/field, or give --data.val_share 0.1. A DataModule "
                "of your own needs a `val_dataloader`."
            )
        self.adapt(data)
        self.check_precision(trainer.precision)
        self.rehearse()

    def check_resumable(self, header: dict[str, Any], data: DataModule) -> None:
        super().check_resumable(header, data)
        before, now = header["surrogate"]["algorithm"], self.surrogate.engine.algorithm
        if before != now:
            raise InputError(
                f"The run was trained through {before}, and cannot go on through {now}."
            )

    def warn_of_data(self, data: DataModule) -> None:
        self.surrogate.warn_if_blind()

    def check_precision(self, precision: str) -> None:
        if precision in ("16-true", "bf16-true"):
            raise InputError("Bounds need float32 weights or better. Use a mixed precision.")

    def rehearse(self) -> None:
        """Make an optimiser and take the loss of one box, so that mistakes show before training."""
        try:
            self.configure_optimizers()
        except (ValueError, TypeError) as error:
            raise InputError(f"model.optimizer: {error}") from error
        x = Interval.point(self.surrogate.mesh.new_zeros(1, self.surrogate.schema.input_size))
        with evaluating(self.surrogate):
            self.objective(self.surrogate.network(), x, Interval.point(x.lower[:, :1]))

    def setup(self, stage: str) -> None:
        super().setup(stage)
        self.check_precision(self.trainer.precision)
        if stage == "fit":
            self.adapt(self._data)
            self.surrogate.calibration = None

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return self.optimizer([p for p in self.parameters() if p.requires_grad])

    def on_fit_start(self) -> None:
        data, self._held_out, self._allowed_at = self._data, None, -1
        if self._coverage and len(data.splits.val):
            train = data.serve(self.pointwise).train
            self._held_out = HeldOut.of(data.splits.val, train, self.pointwise)
            return
        self.surrogate.allowance = None
        if self._coverage:
            message = (
                "Without validation data, the bounds get no allowance for the network's error."
            )
            warnings.warn(message, BoundsWarning, stacklevel=1)

    def on_train_end(self) -> None:
        self._judge_weights()
        self._held_out = None

    def on_train_start(self) -> None:
        total = self.trainer.estimated_stepping_batches
        if not 0 < total < math.inf:
            raise InputError("The learning-rate schedule needs trainer.max_epochs or max_steps.")
        keep_freed_memory()
        self._total_steps = int(total)
        self.planned_steps = self.planned_steps or self._total_steps

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        # A function of the step alone, so that it follows a resumed run's new length.
        for group in optimizer.param_groups:
            peak = group.setdefault("peak_lr", group["lr"])
            group["lr"] = peak * schedule(self.global_step / self._total_steps)

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        batch = as_batch(batch)
        surrogate, y, mesh = self.surrogate, batch.y, self.surrogate.mesh
        points: Tensor | slice = slice(None)
        if len(mesh) > self.points_per_step and surrogate.backbone.takes_coordinates:
            rng = np.random.default_rng([self.current_epoch, batch_idx])
            drawn = rng.choice(len(mesh), self.points_per_step, replace=False)
            points = torch.from_numpy(drawn).to(mesh.device)
            y = y.map(lambda end: end.unflatten(1, (len(mesh), -1))[:, points].flatten(1))
        x, y = surrogate.scaled(batch.x), surrogate.scaled_target(y, points)
        with surrogate.full_precision():
            loss = self.training_loss(surrogate.network(mesh[points]), x, y)
        self._losses.append(loss.detach())
        return loss

    def on_train_epoch_end(self) -> None:
        if not self._losses:
            return
        loss = self.trainer.strategy.reduce(torch.stack(self._losses).mean())
        self._losses = []
        if not (loss.isfinite() and all(p.isfinite().all() for p in self.parameters())):
            raise TrainingError(
                f"The loss became non-finite in epoch {self.current_epoch}, and nothing from that "
                "epoch was saved. Start again with a lower --model.optimizer.lr, or with "
                "--trainer.gradient_clip_val 1."
            )
        lr = self.trainer.optimizers[0].param_groups[0]["lr"]
        self.log("train/loss", loss, logger=False)
        # Lightning would send these after the epoch's checkpoint, so a kill could lose them.
        for logger in self.loggers:
            logger.log_metrics({"train/loss": loss.item(), "train/lr": lr}, self.global_step - 1)

    def validation_step(self, batch: Batch, batch_idx: int) -> Any:
        if self.trainer.state.fn != "fit":
            return self.test_step(batch, batch_idx)
        loss, predicted = self._evaluate(batch := as_batch(batch))
        self.log("val/loss", loss, batch_size=len(batch.x), prog_bar=True)
        self._scores.update(predicted, batch.y)
        return None

    @torch.no_grad()
    def validation_loss(self) -> float:
        """`val/loss` of the present weights, for a step at which the Trainer does not validate."""
        batches = OrderedBatches(self._data.serve(self.pointwise).val)
        moved = (Batch(x.to(self.device), y.to(self.device)) for x, y in batches)
        return sum(float(self._evaluate(b)[0]) * len(b.x) for b in moved) / len(batches.samples)

    def test_step(self, batch: Batch, batch_idx: int) -> Any:
        batch = as_batch(batch)
        if self._scores.on_points:
            return self._score(self._evaluate(batch)[1], batch.y)
        with self._timing(len(batch.x)):
            own = self.surrogate.estimated(batch.x)
        return self._score(own, batch.y)

    def conclude(self, data: DataModule, best: Path, title: str) -> dict[str, float]:
        """Where there was no box to score, it times one of a tenth of the inputs' range."""
        if not self._timed_boxes and len(data.splits.test):
            known = Interval(self.surrogate.domain.low, self.surrogate.domain.high)[None]
            with torch.no_grad(), evaluating(self.surrogate), self._timing(1):
                self.surrogate.estimated(Interval.around(known.centre, known.radius / 10))
        return {}

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self._judge_weights()
        super().on_save_checkpoint(checkpoint)
        checkpoint[checkpoints.HEADER]["planned_steps"] = self.planned_steps

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        self.planned_steps = checkpoint[checkpoints.HEADER].get("planned_steps", 0)

    def _judge_weights(self) -> None:
        """Make the allowance that of the present weights, if they are being trained."""
        if self._held_out and self._coverage and self._allowed_at != self.global_step:
            with evaluating(self.surrogate):
                self.surrogate.allowance = self._held_out.allowance(self.surrogate, self._coverage)
            self._allowed_at = self.global_step

    def _new_scores(self, on_points: bool) -> Scores:
        allowed = self.surrogate.allowance and self.trainer.state.fn != "fit"
        return (CalibratedScores if allowed else Scores)(
            self.surrogate.schema, on_points, self.device
        )

    def _score(self, own: Interval, true: Interval, columns: Tensor | slice = ALL) -> Interval:
        """The usual keys score the network's own bounds, unless a user has calibrated them."""
        safe = self.surrogate.widened(own, self.surrogate.allowance)
        scored = safe if self.surrogate.calibration and not self._scores.on_points else own
        self._scores.update(scored[:, columns], true[:, columns])
        if isinstance(self._scores, CalibratedScores):
            self._scores.update_calibrated(safe[:, columns], true[:, columns])
        return scored

    def _evaluate(self, batch: Batch) -> tuple[Tensor, Interval]:
        """The loss, and the prediction in physical units."""
        surrogate = self.surrogate
        x, y = surrogate.scaled(batch.x), surrogate.scaled_target(batch.y)
        with surrogate.full_precision():
            loss, predicted = self.objective(surrogate.network(), x, y)
        return loss, surrogate.physical(predicted)


def require_interval_weights(backbone: Backbone, wanted: bool) -> None:
    if isinstance(backbone, IntervalMLP | IntervalDeepONet) != wanted:
        raise InputError(
            f"This method cannot take {type(backbone).__name__}: INN, and no other method, takes "
            "IntervalMLP or IntervalDeepONet."
        )


def require_engine(engine: Engine, kinds: tuple[type, ...]) -> None:
    if not isinstance(engine, kinds):
        names = " or ".join(kind.__name__ for kind in kinds)
        raise InputError(f"This method's engine must be {names}, not {type(engine).__name__}.")
