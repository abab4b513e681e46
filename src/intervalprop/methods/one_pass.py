"""The naive method as the student of an emulator."""

from pathlib import Path
from typing import Any

import torch
from lightning import Trainer

from intervalprop.data import DataModule, Labelled
from intervalprop.errors import InputError
from intervalprop.interval import Interval
from intervalprop.methods.calibrated import Calibrated
from intervalprop.model import checkpoint as checkpoints
from intervalprop.model.surrogate import Surrogate
from intervalprop.model.surrogates.taught import Taught


class OnePass(Calibrated):
    """Learns the bounds of `Labelled` boxes, and adds a margin for its own error to them."""

    _taught: Taught | None = None

    @property
    def name(self) -> str:
        return "one_pass"

    @property
    def product(self) -> Surrogate:
        return self._taught or self.surrogate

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
        self._taught = taught = Taught(self.surrogate, data.teacher)
        wanted, _ = taught.parted(held.y)
        taught.fit_margin(taught.parted(self._predicted(held))[0], wanted, self.coverage)
        self._store_product(best)
        with torch.no_grad():
            found = Interval.cat(map(taught, held.x.split(100)))
        ratios = found.width.sum(1) / wanted.width.sum(1)
        return {
            "teacher/width_ratio": float(ratios.nanmedian()),
            "teacher/enclosure_rate": float(found.contains(wanted).double().mean()),
        }
