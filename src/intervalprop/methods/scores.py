"""The scores of one pass over validation or test data."""

import re

import torch
from torch import Tensor

from intervalprop.interval import Interval
from intervalprop.metrics import interval_metrics, point_metrics
from intervalprop.model.schema import Schema


class Scores:
    """Point errors for single runs, interval scores for boxes.

    Every process sees all the data, so nothing is synchronised.
    """

    def __init__(self, schema: Schema, on_points: bool, device: torch.device) -> None:
        self.on_points = on_points
        if on_points:
            metrics = point_metrics(_keys(schema.channels), schema.is_field, sync_on_compute=False)
        else:
            metrics = interval_metrics(schema.is_field, sync_on_compute=False)
        self._metrics = metrics.to(device)

    def update(self, predicted: Interval, true: Interval) -> None:
        self._metrics.update(predicted, true)

    def compute(self) -> dict[str, Tensor]:
        return self._metrics.compute()


def _keys(names: list[str]) -> list[str]:
    """Distinct names, of the characters that MLflow accepts in a metric key."""
    keys = [re.sub(r"[^\w-]+", "_", name).strip("_")[:100] for name in names]
    return [key if key and keys.count(key) == 1 else f"{key}_{i}" for i, key in enumerate(keys)]
