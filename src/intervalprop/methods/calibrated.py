"""The naive method with a margin for its own error, on intervals or as an emulator's student."""

import math
from pathlib import Path
from typing import Any

import torch
from jaxtyping import Float
from lightning import Trainer
from scipy import stats
from torch import Tensor

from intervalprop.backbones import Backbone
from intervalprop.data import DataModule, Labelled
from intervalprop.data.samples import OrderedBatches
from intervalprop.emulation import CAUTION
from intervalprop.emulation.student import Taught
from intervalprop.errors import InputError
from intervalprop.interval import Interval
from intervalprop.methods.method import require_caution
from intervalprop.methods.naive import Naive
from intervalprop.model import checkpoint as checkpoints
from intervalprop.model.box_network import MarginedNetwork
from intervalprop.model.calibration import Calibration, conformal_margin
from intervalprop.model.flags import in_order
from intervalprop.model.surrogate import Surrogate
from intervalprop.runs.samples import Samples


class Calibrated(Naive):
    """Interval regression, whose best checkpoint is calibrated on the test rows once scored.

    Args:
        backbone: An MLP or a DeepONet.
        caution: The bounds enclose as often as this many standard deviations of a normal error.
    """

    surrogate: MarginedNetwork

    def __init__(self, backbone: Backbone, caution: float = CAUTION, **kwargs: Any) -> None:
        require_caution(caution)
        super().__init__(backbone, **kwargs)
        self.surrogate = MarginedNetwork(backbone, self.surrogate.engine)
        self.caution = caution

    @property
    def coverage(self) -> float:
        return min(math.floor(1000 * math.erf(self.caution / math.sqrt(2))), 999) / 1000

    def conclude(self, data: DataModule, best: Path, title: str) -> dict[str, float]:
        self.surrogate.calibration = found = self._calibration(data.splits.test)
        self._store(self.surrogate, best)
        largest = float(found.margin.max())
        return {"calibration/coverage": found.coverage, "calibration/margin": largest}

    @torch.no_grad()
    def _calibration(self, held: Samples) -> Calibration:
        parts = (self(batch.x.to(self.device)) for batch in OrderedBatches(held))
        predicted, rows = in_order(Interval.cat(parts).to("cpu")), len(held)
        provable = min(self.coverage, math.floor(1000 * rows / (rows + 1)) / 1000)
        scale = torch.ones_like(held.y.lower[0])
        margin = conformal_margin(predicted, held.y, provable, "point", scale)
        if provable < self.coverage:
            margin = margin.maximum(self._normal_margin(predicted, held.y))
        return Calibration(margin, provable, "point", rows, on_points=False)

    def _normal_margin(self, predicted: Interval, true: Interval) -> Float[Tensor, " values"]:
        """Few rows cannot show the tail of the errors, so Student's t extends it."""
        errors = torch.stack([predicted.lower - true.lower, predicted.upper - true.upper])
        factor = stats.t.ppf((1 + self.coverage) / 2, len(true))
        return factor * errors.square().mean(1).sqrt().amax(0)

    def _store(self, surrogate: Surrogate, best: Path) -> None:
        stored = checkpoints.read(best)
        stored[checkpoints.HEADER]["surrogate"] = surrogate.header()
        checkpoints.write(stored, best)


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
