"""Methods that fit single runs in one step, and allow for their own error in their bounds."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lightning import Trainer

from intervalprop import emulation
from intervalprop.data import DataModule, Runs
from intervalprop.emulation import CANDIDATES, CAUTION, Candidate
from intervalprop.emulation.emulator import Emulator
from intervalprop.errors import InputError
from intervalprop.interval import Interval
from intervalprop.methods.base import BaseMethod, SafeScores, metric_keys
from intervalprop.methods.method import require_caution
from intervalprop.model.surrogate import Request
from intervalprop.reporting.charts import draw_validation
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
    _scoring = SafeScores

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
        self.surrogate = emulation.emulate(
            splits.schema,
            splits.train.x.lower,
            splits.train.y.lower,
            failed=data.runs.failed if isinstance(data, Runs) else None,
            candidates=self.candidates,
            caution=self.caution,
            seed=data.seed,
        )

    def configure_optimizers(self) -> None:
        """Each candidate has its own."""

    def training_step(self, batch: Batch, batch_idx: int) -> None:
        """Lightning requires the method, though there are no batches."""

    def test_step(self, batch: Batch, batch_idx: int) -> Any:
        """Scores the bounds under the usual keys, and the model's own range under `estimate/`."""
        if self._scores.on_points:
            estimate, *ends = self.surrogate.predict(batch.x.lower)
            own, safe = Interval.point(estimate), Interval(*ends)
        else:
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


class Auto(Emulation):
    """The best of a linear model, kriging and a network, by cross-validation for each output.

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
