"""The metrics that a method logs, as one object for each kind of bounds."""

import re

import torch
from torch import Tensor
from torchmetrics import MetricCollection

from intervalprop.interval import Interval
from intervalprop.metrics import EnclosureRate, interval_metrics, point_metrics
from intervalprop.questions.schema import Schema


class Scores:
    """Point errors for single runs, interval scores for boxes.

    Every process sees all the data, so nothing is synchronised.
    """

    def __init__(self, schema: Schema, on_points: bool, device: torch.device) -> None:
        self.on_points = on_points
        if on_points:
            metrics = point_metrics(
                metric_keys(schema.channels), schema.is_field, sync_on_compute=False
            )
        else:
            metrics = interval_metrics(schema.is_field, sync_on_compute=False)
        self._metrics = metrics.to(device)

    def update(self, predicted: Interval, true: Interval) -> None:
        self._metrics.update(predicted, true)

    def compute(self) -> dict[str, Tensor]:
        return self._metrics.compute()


class SafeScores(Scores):
    """For bounds that add an allowance to an estimate, which is scored too."""

    def __init__(self, schema: Schema, on_points: bool, device: torch.device) -> None:
        super().__init__(schema, on_points, device)
        if on_points:
            self._own, self._prefix = self._metrics, ""
            self._metrics = _enclosure(device)
        else:
            self._own, self._prefix = self._metrics.clone(), "estimate/"

    def update_estimate(self, estimate: Interval, true: Interval) -> None:
        self._own.update(estimate, true)

    def compute(self) -> dict[str, Tensor]:
        own = {self._prefix + name: value for name, value in self._own.compute().items()}
        return super().compute() | own


class CalibratedScores(Scores):
    """For a network's own bounds, and under `calibrated/` for those with its allowance."""

    def __init__(self, schema: Schema, on_points: bool, device: torch.device) -> None:
        super().__init__(schema, on_points, device)
        self._calibrated = _enclosure(device) if on_points else self._metrics.clone()

    def update_calibrated(self, safe: Interval, true: Interval) -> None:
        self._calibrated.update(safe, true)

    def compute(self) -> dict[str, Tensor]:
        calibrated = self._calibrated.compute()
        return super().compute() | {f"calibrated/{name}": it for name, it in calibrated.items()}


def _enclosure(device: torch.device) -> MetricCollection:
    return MetricCollection({"enclosure_rate": EnclosureRate(sync_on_compute=False)}).to(device)


def metric_keys(names: list[str]) -> list[str]:
    """Distinct names, of the characters that MLflow accepts in a metric key."""
    keys = [re.sub(r"[^\w-]+", "_", name).strip("_")[:100] for name in names]
    return [key if key and keys.count(key) == 1 else f"{key}_{i}" for i, key in enumerate(keys)]
