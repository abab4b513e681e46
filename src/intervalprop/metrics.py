"""Scores of predicted against true intervals, `[boxes, outputs]`, as torchmetrics.

Each is a mean of float64 terms that belong to one box, so batching cannot change it.
"""

from abc import abstractmethod
from typing import Any, Literal

import torch
from torch import Tensor
from torchmetrics import Metric, MetricCollection

from intervalprop.interval import Interval

__all__ = [
    "CWC",
    "PICP",
    "PINAW",
    "RMSE",
    "CrossingRate",
    "EnclosureRate",
    "Linex",
    "PointPICP",
    "interval_metrics",
]

Bound = Literal["lower", "upper"]


class _Mean(Metric):
    full_state_update = False
    total: Tensor
    count: Tensor

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.add_state("total", torch.zeros((), dtype=torch.float64), dist_reduce_fx="sum")
        self.add_state("count", torch.zeros((), dtype=torch.int64), dist_reduce_fx="sum")

    @abstractmethod
    def terms(self, predicted: Interval, true: Interval) -> Tensor:
        """The values to average."""

    def update(self, predicted: Interval, true: Interval | Tensor) -> None:
        def rows(end: Tensor) -> Tensor:
            return end.double().reshape(len(end), -1)

        true = true if isinstance(true, Interval) else Interval.point(true)
        if predicted.lower.shape != true.lower.shape:
            raise ValueError(f"Shapes differ: {predicted.lower.shape} and {true.lower.shape}.")
        terms = self.terms(predicted.map(rows), true.map(rows))
        self.total = self.total + terms.sum()
        self.count = self.count + terms.numel()

    def compute(self) -> Tensor:
        return self.total / self.count


class _OfBound(_Mean):
    def __init__(self, bound: Bound, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        if bound not in ("lower", "upper"):
            raise ValueError(f"bound must be 'lower' or 'upper', not {bound!r}.")
        self.bound = bound

    def shortfall(self, predicted: Interval, true: Interval) -> Tensor:
        """Positive where the bound is too narrow."""
        if self.bound == "lower":
            return predicted.lower - true.lower
        return true.upper - predicted.upper


class RMSE(_OfBound):
    """The root mean squared error of one bound."""

    def terms(self, predicted: Interval, true: Interval) -> Tensor:
        return self.shortfall(predicted, true).square()

    def compute(self) -> Tensor:
        return super().compute().sqrt()


class Linex(_OfBound):
    """`exp(a d) - a d - 1` of one bound's shortfall `d`."""

    def __init__(self, bound: Bound, a: float = 3.0, **kwargs: Any) -> None:
        super().__init__(bound, **kwargs)
        self.a = a

    def terms(self, predicted: Interval, true: Interval) -> Tensor:
        z = self.a * self.shortfall(predicted, true)
        return torch.expm1(z) - z


def _overlap(predicted: Interval, true: Interval) -> Tensor:
    return (predicted.upper.minimum(true.upper) - predicted.lower.maximum(true.lower)).clamp(min=0)


class PINAW(_Mean):
    """Predicted over true width, where the true width is not zero."""

    def terms(self, predicted: Interval, true: Interval) -> Tensor:
        return (predicted.width / true.width)[true.width != 0]


class PICP(_Mean):
    """The share of the true interval that the predicted one overlaps, where it has a width."""

    def terms(self, predicted: Interval, true: Interval) -> Tensor:
        return (_overlap(predicted, true) / true.width)[true.width != 0]


class CWC(_Mean):
    """`PINAW (1 + exp(gamma max(0, 1 - delta - PICP)))`: 2 if perfect, less if collapsed.

    For a `field` it is computed for each function and averaged; otherwise from the overall means.
    """

    sums: Tensor

    def __init__(
        self, field: bool = False, gamma: float = 5.0, delta: float = 0.0, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.field, self.gamma, self.delta = field, gamma, delta
        self.add_state("sums", torch.zeros(3, dtype=torch.float64), dist_reduce_fx="sum")

    def terms(self, predicted: Interval, true: Interval) -> Tensor:
        widths = torch.stack([predicted.width, _overlap(predicted, true), true.width])
        sums = torch.where(true.width != 0, widths / true.width, 0).sum(2)
        self.sums = self.sums + sums.sum(1)
        return self._criterion(sums[:, sums[2] != 0])

    def compute(self) -> Tensor:
        return super().compute() if self.field else self._criterion(self.sums)

    def _criterion(self, sums: Tensor) -> Tensor:
        pinaw, picp = sums[:2] / sums[2]
        return pinaw * (1 + torch.exp(self.gamma * (1 - self.delta - picp).clamp(min=0)))


class CrossingRate(_Mean):
    """The share of predictions that are not ordered; NaN counts."""

    def terms(self, predicted: Interval, true: Interval) -> Tensor:
        return ~(predicted.lower <= predicted.upper)


class EnclosureRate(_Mean):
    """The share of true intervals that lie wholly inside the predicted ones."""

    def terms(self, predicted: Interval, true: Interval) -> Tensor:
        return predicted.contains(true)


class PointPICP(EnclosureRate):
    """The point-count form of PICP: `update(predicted, points)` counts the points inside."""


class ZeroWidthCount(_Mean):
    """How many true intervals PINAW, PICP and CWC leave out."""

    def terms(self, predicted: Interval, true: Interval) -> Tensor:
        return true.width == 0

    def compute(self) -> Tensor:
        return self.total


def interval_metrics(field: bool = False, **kwargs: Any) -> MetricCollection:
    """Every interval score, under its logged name. `kwargs` go to each metric."""
    metrics: dict[str, Any] = {
        "rmse_lower": RMSE("lower", **kwargs),
        "rmse_upper": RMSE("upper", **kwargs),
        "linex_lower": Linex("lower", **kwargs),
        "linex_upper": Linex("upper", **kwargs),
        "pinaw": PINAW(**kwargs),
        "picp": PICP(**kwargs),
        "cwc": CWC(field, **kwargs),
        "crossing_rate": CrossingRate(**kwargs),
        "enclosure_rate": EnclosureRate(**kwargs),
        "zero_width_count": ZeroWidthCount(**kwargs),
    }
    # Grouping would tie together metrics that happen to agree on the first batch.
    return MetricCollection(metrics, compute_groups=False)


class _ChannelRMSE(RMSE):
    def __init__(self, channel: int, channels: int, **kwargs: Any) -> None:
        super().__init__("lower", **kwargs)
        self.columns = slice(channel, None, channels)

    def terms(self, predicted: Interval, true: Interval) -> Tensor:
        return (predicted.centre - true.centre)[:, self.columns].square()


class _RelativeL2(_Mean):
    def terms(self, predicted: Interval, true: Interval) -> Tensor:
        size = true.centre.norm(dim=1)
        return ((predicted.centre - true.centre).norm(dim=1) / size)[size != 0]


def point_metrics(channels: list[str], field: bool = False, **kwargs: Any) -> MetricCollection:
    """The RMSE of each named channel and, for a field, the mean relative L2 error of a run."""
    metrics: dict[str, Any] = {
        f"rmse/{name}": _ChannelRMSE(channel, len(channels), **kwargs)
        for channel, name in enumerate(channels)
    }
    if field:
        metrics["relative_l2"] = _RelativeL2(**kwargs)
    return MetricCollection(metrics, compute_groups=False)
