"""Positions along the small charts that the page draws itself."""

from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.ticker import LogLocator, MaxNLocator

from intervalprop import digits


class Scale:
    """Maps values to per cent of a chart's length, with some room at each end."""

    def __init__(self, values: Iterable[float]) -> None:
        finite = [value for value in values if np.isfinite(value)] or [0.0]
        low, high = min(finite), max(finite)
        room = 0.07 * max(high - low, 1e-9 * abs(high)) or 1.0
        self.low, self.high = low - room, high + room

    def __call__(self, value: float) -> float:
        return round(float(np.clip(100 * (value - self.low) / (self.high - self.low), 0, 100)), 2)

    def ticks(self) -> list[tuple[float, str]]:
        places = digits.resolving(self.low, self.high)
        locator = MaxNLocator(6 if places < 6 else 3, steps=[1, 2, 5, 10])
        values = np.array(locator.tick_values(self.low, self.high))
        values[np.abs(values) < 1e-9 * (self.high - self.low)] = 0
        return [(self(it), digits.number(it, places)) for it in values if 3 < self(it) < 97]

    def line(self, values: np.ndarray, backwards: bool = False) -> str:
        """The points of an SVG line through the values, in a square of side 100."""
        shown = np.unique(np.linspace(0, len(values) - 1, 200).round().astype(int))
        points = [f"{100 * i / (len(values) - 1):.1f},{100 - self(values[i]):.1f}" for i in shown]
        return " ".join(points[::-1] if backwards else points)


class LogScale(Scale):
    def __init__(self, values: Iterable[float]) -> None:
        self._powers = Scale(np.log10(list(values)))
        self.low, self.high = 10**self._powers.low, 10**self._powers.high

    def __call__(self, value: float) -> float:
        return self._powers(np.log10(max(value, self.low)))

    def ticks(self) -> list[tuple[float, str]]:
        values = LogLocator(numticks=6).tick_values(self.low, self.high)
        return [(self(it), digits.number(it)) for it in values if 3 < self(it) < 97]


def spans_decades(values: Sequence[float]) -> bool:
    return 1e-100 < 300 * min(values) < max(values) < 1e100


def scale_for(values: Sequence[float]) -> Scale:
    return LogScale(values) if spans_decades(values) else Scale(values)
