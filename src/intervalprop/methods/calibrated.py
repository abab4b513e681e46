"""The naive method with a margin for its own error, which held-out intervals set."""

import math
from pathlib import Path
from typing import Any

import torch
from jaxtyping import Float
from scipy import stats
from torch import Tensor

from intervalprop.backbones import Backbone
from intervalprop.data import DataModule
from intervalprop.data.samples import OrderedBatches
from intervalprop.interval import Interval
from intervalprop.methods.naive import Naive
from intervalprop.model import checkpoint as checkpoints
from intervalprop.model.calibration import CAUTION, Calibration, conformal_margin, require_caution
from intervalprop.model.flags import in_order
from intervalprop.model.network import MarginedNetwork
from intervalprop.model.surrogate import Surrogate
from intervalprop.runs.samples import Samples


class Calibrated(Naive):
    """Interval regression, whose best checkpoint is calibrated on the test rows once scored.

    Args:
        backbone: An MLP or a DeepONet.
        caution: The bounds enclose as often as this many standard deviations of a normal error.
            With 0 there is no margin.
    """

    surrogate: MarginedNetwork

    def __init__(self, backbone: Backbone, caution: float = CAUTION, **kwargs: Any) -> None:
        require_caution(caution)
        super().__init__(backbone, coverage=0, **kwargs)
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
        if not self.coverage:
            return Calibration(torch.zeros_like(held.y.lower[0]), 0.0, "point", len(held), False)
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
