"""Tell a number that marks a failed run, such as -1 or 1e30, from a true value or plateau.

A candidate is a customary code, zero, or a round number at either end of the results. It is taken
for a mark if a trend through the other runs does not lead to it, and its runs are scattered among
those others; a true plateau lies where the trend reaches it, and fills a region. The thresholds
are empirical, and tests/data/test_sentinels.py holds the cases that set them.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from intervalprop.runs.trend import Inputs, Values, standardised, thinned, trend

_HUGE = 1e10
_CODE = re.compile(r"-[1239]|-?9{2,}(\.9+)?|-999\.25|-?([1-8])\2{3,}|-32768|32767|65535")
Mask = Bool[np.ndarray, " runs"]


@dataclass(frozen=True)
class Suspect:
    """A value that stands apart. Unless `certain`, it may be true, and the runs are kept."""

    value: float
    runs: Mask
    certain: bool


def marks(y: Float[np.ndarray, "runs values"]) -> tuple[Values, Mask]:
    """One number for each run, and whether it could be a mark: in a field, that fills it all."""
    if y.shape[1] == 1:
        return y[:, 0], np.ones(len(y), bool)
    low, high = y.min(axis=1), y.max(axis=1)
    peak = np.where(-low > high, low, high)
    usual = np.quantile(abs(peak), 0.25)
    marked = (low == high) | (abs(peak) > max(_HUGE, 1e6 * usual))
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(marked, peak, y.mean(axis=1)), marked


def suspects(x: Inputs, y: Values, eligible: Mask) -> Iterator[Suspect]:
    huge = _huge(y) & eligible
    if huge.any():
        yield Suspect(float(y[huge][0]), huge, certain=True)
    values, counts = np.unique(y[eligible & ~huge], return_counts=True)
    candidates = _candidates(values, counts)
    rest = ~huge & ~np.isin(y, candidates)
    if len(np.unique(y[rest])) < 3:  # An output with a few levels may well have -1 among them.
        return
    for value in sorted(candidates, key=abs, reverse=True):
        runs = (y == value) & eligible
        rows = np.r_[thinned(rest), thinned(runs)]
        # Among whole numbers, -2 follows on -1 and 0.
        others = rest | ((abs(y) < min(abs(value), 9)) & (y[rest] % 1 == 0).all())
        evidence = _Evidence(value, x[rows], y[rows], runs[rows], y[others].min(), y[others].max())
        if (certain := evidence.verdict()) is not None:
            yield Suspect(value, runs, certain)


def _huge(y: Values) -> Mask:
    """Values beyond a gap of six decades more than most smaller values span."""
    sizes = np.unique(abs(y[y != 0]))
    logs = np.log10(sizes)
    usual = logs[:-1] - logs[np.arange(len(logs) - 1) // 4]
    gaps = (np.diff(logs) > 6 + np.minimum(usual, 9)) & (sizes[1:] >= _HUGE)
    gaps &= (np.arange(len(gaps)) > 0) | (sizes[1:] >= 1e20)
    return abs(y) >= sizes[1:][gaps][0] if gaps.any() else np.zeros(len(y), bool)


def _candidates(values: Values, counts: np.ndarray) -> list[float]:
    """Zero, the customary codes, and round or repeated whole numbers at either end."""
    ends = np.zeros(len(values), bool)
    ends[:1] = ends[-1:] = True
    whole = values % 1 == 0
    near = ends | np.isin(values, [0, -1, -9, -99, -999, -9999, 999, 9999, -999.25])
    near[:3] = near[-3:] = True
    # Among results of many digits, a whole number is no accident.
    telling = (ends | (values < 0)) & (whole.sum() < 0.3 * len(whole))
    chosen = zip(
        *(it[near].tolist() for it in (values, ends, whole & (counts > 1), telling)), strict=True
    )
    return [
        value
        for value, at_end, repeated, odd in chosen
        if value == 0 or _is_code(value) or (odd and value % 1 == 0) or (at_end and repeated)
    ]


def _is_code(value: float) -> bool:
    return _CODE.fullmatch(f"{value:.15g}") is not None


def _is_power(value: float) -> bool:
    return abs(value) >= 1000 and np.log10(abs(value)) % 1 == 0


class _Evidence:
    """How the `runs` that have one `value` stand to the others, which span `low` to `high`.

    Attributes:
        gap: From the value to the nearest other result; negative if it lies among them.
        short: For each of its runs, how far the trend of the others stays short of it.
        expected: Whether that trend reaches it in most of them.
        rounded: Whether most other results are round numbers too.
        scattered: Whether its runs lie among the others, and fill no region.
    """

    def __init__(
        self, value: float, x: Inputs, y: Values, runs: Mask, low: float, high: float
    ) -> None:
        self.value, self.low, self.high = value, low, high
        self.span, self.gap = high - low, max(low - value, value - high)
        self.fit, self.runs = trend(x, y, ~runs), runs
        self.repeated = bool(runs.sum() > 1)
        self.rounded = bool(np.mean(np.round(y[~runs], 1) == y[~runs]) > 0.5)
        self.scattered = not _lie_together(x, self.fit.values, runs)
        # A plateau lies where the trend of the other runs reaches it or passes it.
        off = self.fit.values[runs] - value
        self.short = abs(off) if self.gap <= 0 else off * np.sign(low - value)
        near = self.short < 3 * self.fit.error + 0.05 * self.span
        self.expected = bool(near.mean() >= 0.5 and self.gap < self.span)

    def verdict(self) -> bool | None:
        """True for a mark, False for a doubt, and None for a value that the others lead to."""
        if self.value == 0:
            return self._of_zero()
        if _is_code(self.value) or self.value < 0 <= self.low:
            return self._of_code()
        return self._of_round_number()

    def _of_zero(self) -> bool | None:
        """Zero is often true. It marks failures only amid runs that are known to be far from it."""
        if self.gap < 0.05 * self.span or np.median(self.short) < self.gap / 2:
            return None
        sizes = abs(self.fit.values)
        amid = np.median(sizes[self.runs]) > np.quantile(sizes[~self.runs], 0.2)
        return bool(self.repeated and self.scattered and amid and self.fit.error < 0.1 * self.span)

    def _of_code(self) -> bool | None:
        if self.value < 0 <= self.low and not self.rounded:
            return None if self.repeated and (self.short < self.gap / 4).all() else True
        if self.expected:
            return None
        if self.gap > (0.3 if self.value < 0 <= self.low else 1) * self.span:
            return True
        if self.rounded:  # Such as a count, in which only a negative one is odd.
            return self.scattered if self.value < 0 <= self.low else None
        return self.scattered or not self.repeated or self.gap <= 0

    def _of_round_number(self) -> bool | None:
        decades = self.low > 0 and self.value / self.high < self.high / self.low
        if self.gap < 10 * self.span or decades:
            return None
        far = self.gap > 1000 * self.span or (_is_power(self.value) and not self.rounded)
        return bool(far) or (self.repeated and self.scattered)


def _lie_together(x: Inputs, expected: Values, runs: Mask) -> bool:
    """Whether the runs fill a region, as those of a true jump to a plateau do."""
    z = standardised(x)
    directions = [z, expected]
    if runs.sum() > z.shape[1] + 1:
        directions.append(trend(x, runs.astype(float), np.ones_like(runs)).values)
    along = np.column_stack(directions)
    inside, outside = along[runs], along[~runs]
    if ((inside.min(0) > outside.max(0)) | (inside.max(0) < outside.min(0))).any():
        return True
    squares = (z**2).sum(axis=1)
    distances = squares - 2 * z[runs] @ z.T
    distances[np.arange(runs.sum()), np.flatnonzero(runs)] = np.inf
    return bool(runs.sum() > 2 and runs[distances.argmin(axis=1)].mean() > 0.4 + runs.mean() / 2)
