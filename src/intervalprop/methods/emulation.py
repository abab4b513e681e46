"""The automatic model as LightningModules: fitted in one step, and distilled into a network."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from lightning import Trainer

from intervalprop import emulation
from intervalprop.data import DataModule, Labelled, Runs
from intervalprop.data.loaders import as_batch
from intervalprop.emulation import CANDIDATES, Candidate
from intervalprop.emulation.distillation import Distilled
from intervalprop.emulation.emulator import Emulator
from intervalprop.emulation.fitting import emulate_runs
from intervalprop.errors import InputError
from intervalprop.interval import Interval
from intervalprop.methods.base import BaseMethod
from intervalprop.methods.calibrated import Calibrated
from intervalprop.methods.scores import SafeScores, metric_keys
from intervalprop.model import checkpoint as checkpoints
from intervalprop.model.calibration import CAUTION, require_caution
from intervalprop.model.surrogate import Request
from intervalprop.reporting.charts import draw_validation
from intervalprop.runs.reading import RunSet
from intervalprop.runs.samples import Batch


class Emulation(BaseMethod):
    """Chooses among its candidates by cross-validation, for each output. All runs train it.

    Args:
        candidates: The kinds of model that compete.
        caution: The allowance for the model's error, in standard deviations.
    """

    pointwise = True
    surrogate: Emulator
    _scores: SafeScores

    def __init__(self, candidates: Sequence[Candidate], caution: float = CAUTION) -> None:
        super().__init__()
        require_caution(caution)
        if not candidates:
            raise InputError("model.candidates is empty. Name one or more, such as Linear,Kriging.")
        self.candidates, self.caution = tuple(candidates), caution
        self.surrogate, self._restored = Emulator(), False

    def check(self, trainer: Trainer, data: DataModule) -> None:
        if trainer.world_size > 1:
            raise InputError(f"The {self.name} method fits in one process. Drop --trainer.devices.")
        if not data.splits.train.exact:
            raise InputError(
                f"The {self.name} method needs single runs, but the data are intervals. "
                "`intervalprop fit FILE --outputs NAME` picks a method for them; a generated "
                "problem gives single runs with --data.pointwise true."
            )

    def conclude(self, data: DataModule, best: Path, title: str) -> dict[str, float]:
        """Draws the cross-validation, and gives its scores."""
        figure = "cross_validation.png" if len(data.splits.test) else "parity.png"
        draw_validation(best.with_name(figure), self.surrogate, title)
        fits, scores = self.surrogate.fits, {}
        for key, fit in zip(metric_keys([fit.name for fit in fits]), fits, strict=True):
            scores[f"cv/rmse/{key}"] = fit.error
            scores[f"cv/relative/{key}"] = fit.relative
            scores[f"cv/enclosure_rate/{key}"] = fit.covered
        return scores

    def restore(self, checkpoint: checkpoints.Checkpoint) -> None:
        header = checkpoint[checkpoints.HEADER]["surrogate"]
        self.surrogate.restore(header, checkpoints.surrogate_state(checkpoint), self.trust)

    def adopt(self, fitted: Emulator) -> None:
        """Take a model that was fitted to the data already, with this method's settings."""
        self.surrogate, self._restored = fitted, True

    def setup(self, stage: str) -> None:
        super().setup(stage)
        if stage == "fit":
            self.check(self.trainer, self._data)
            # All the work is in `on_fit_start`, and a batch of large fields is costly to make.
            self.trainer.limit_train_batches = self.trainer.limit_val_batches = 0

    def on_fit_start(self) -> None:
        if self._restored:
            return
        data = self._data
        splits = data.serve(pointwise=True)
        runs = RunSet(splits.schema, splits.train, splits.train.x.lower[:0], [])
        if isinstance(data, Runs):
            is_whole = splits.train is data.runs.samples
            runs = data.runs if is_whole else replace(runs, failed=data.runs.failed)
        self.surrogate = emulate_runs(runs, self.candidates, self.caution, data.seed)

    def configure_optimizers(self) -> None:
        """Each candidate has its own."""

    def training_step(self, batch: Batch, batch_idx: int) -> None:
        """Lightning requires the method, though there are no batches."""

    def test_step(self, batch: Batch, batch_idx: int) -> Any:
        """Scores the bounds under the usual keys, and the model's own range under `estimate/`."""
        batch = as_batch(batch)
        if self._scores.on_points:
            estimate, *ends = self.surrogate.predict(batch.x.lower)
            own, safe = Interval.point(estimate), Interval(*ends)
        else:
            with self._timing(len(batch.x)):
                values = self.surrogate.prepare(Request())(batch.x).values
            own = Interval(values["estimate_lower"], values["estimate_upper"])
            safe = Interval(values["lower"], values["upper"])
        self._scores.update(safe, batch.y)
        self._scores.update_estimate(own, batch.y)
        return own if self._scores.on_points else safe

    validation_step = test_step

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        self._restored = True

    def _new_scores(self, on_points: bool) -> SafeScores:
        return SafeScores(self.surrogate.schema, on_points, self.device)


class Auto(Emulation):
    """For each output, the best of a linear model, kriging and others, by cross-validation.

    Args:
        candidates: The kinds of model that compete; by default all.
        caution: The allowance for the model's error, in standard deviations.
    """

    def __init__(self, candidates: list[Candidate] | None = None, caution: float = CAUTION) -> None:
        super().__init__(CANDIDATES if candidates is None else candidates, caution)


class Kriging(Emulation):
    """A Gaussian process for each output, or for each mode of a field."""

    def __init__(self, caution: float = CAUTION) -> None:
        super().__init__([emulation.Kriging()], caution)


class Linear(Emulation):
    """Least squares."""

    def __init__(self, caution: float = CAUTION) -> None:
        super().__init__([emulation.Linear()], caution)


class OnePass(Calibrated):
    """Learns the bounds of `Labelled` boxes, and adds a margin for its own error to them."""

    @property
    def name(self) -> str:
        return "one_pass"

    def check(self, trainer: Trainer, data: DataModule) -> None:
        if not isinstance(data, Labelled):
            raise InputError("OnePass learns from a model. Use `intervalprop fit RUNS --one-pass`.")
        super().check(trainer, data)

    def check_resumable(self, header: dict[str, Any], data: DataModule) -> None:
        if "student" in header["surrogate"]:
            raise InputError("Training would void this checkpoint's margin. Resume last.ckpt.")
        super().check_resumable(header, data)

    def restore(self, checkpoint: checkpoints.Checkpoint) -> None:
        header = checkpoint[checkpoints.HEADER]["surrogate"]
        state = checkpoints.surrogate_state(checkpoint)
        self.surrogate.restore(header.get("student", header), state)

    def conclude(self, data: DataModule, best: Path, title: str) -> dict[str, float]:
        assert isinstance(data, Labelled)
        held = data.splits.test
        distilled, found = Distilled(self.surrogate, data.teacher), self._calibration(held)
        # The estimate, which is the second half of the channels, gets no margin.
        found.margin.view(-1, 2, len(distilled.schema.channels))[:, 1] = 0
        self.surrogate.calibration = found
        self._store(distilled, best)
        with torch.no_grad():
            ours = Interval.cat(map(distilled, held.x.to(self.device).split(100))).to("cpu")
        wanted, _ = distilled.parted(held.y)
        ratios = ours.width.sum(1) / wanted.width.sum(1)
        return {
            "teacher/width_ratio": float(ratios.nanmedian()),
            "teacher/enclosure_rate": float(ours.contains(wanted).double().mean()),
        }
