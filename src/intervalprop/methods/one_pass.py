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
from intervalprop.model.surrogates.taught import Taught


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
        taught, found = Taught(self.surrogate, data.teacher), self._calibration(held)
        # The estimate, which is the second half of the channels, gets no margin.
        found.margin.view(-1, 2, len(taught.schema.channels))[:, 1] = 0
        self.surrogate.calibration = found
        self._store(taught, best)
        with torch.no_grad():
            ours = Interval.cat(map(taught, held.x.to(self.device).split(100))).to("cpu")
        wanted, _ = taught.parted(held.y)
        ratios = ours.width.sum(1) / wanted.width.sum(1)
        return {
            "teacher/width_ratio": float(ratios.nanmedian()),
            "teacher/enclosure_rate": float(ours.contains(wanted).double().mean()),
        }
