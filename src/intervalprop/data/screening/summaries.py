"""Closing rows that only sum up the runs above them."""

import re
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from intervalprop.data.screening.column import Column
from intervalprop.data.screening.ledger import Ledger
from intervalprop.files.text.lines import STATISTIC, TOTAL

_CLOSING_ROWS = 8
_STATISTICS: list[Callable[..., Any]] = [
    *(np.sum, np.min, np.max, np.mean, np.median, np.std),
    partial(np.std, ddof=1),
]


def leave_out_summaries(columns: Iterable[Column], ledger: Ledger) -> None:
    """A run may be called `max`, or lie at the mean, so the row's numbers must bear it out."""
    count = len(ledger.good)
    columns = [it for it in columns if it.rows == count and it.is_scalar]
    numeric = [it.numbers.lower for it in columns if 2 * it.finite.sum() > count]
    worded = [it.words for it in columns if it.words is not None]
    apart = False
    for row in range(max(3, count - _CLOSING_ROWS), count):
        apart |= ledger.rows[row] > ledger.rows[row - 1] + 1
        labelled = any(_names_a_statistic(words[row]) for words in worded)
        statistics = _STATISTICS if apart or labelled else _STATISTICS[:1]
        filled = [values for values in numeric if np.isfinite(values[row])]
        if any(_is_statistic(it, filled, row, ledger.good) for it in statistics):
            here = np.arange(count) == row
            ledger.leave_out(here, lambda _: "a summary of the rows above it", failed=False)


def _names_a_statistic(text: str) -> bool:
    return any(TOTAL.fullmatch(it) or STATISTIC.fullmatch(it) for it in re.findall(r"\w+", text))


def _is_statistic(
    statistic: Callable[[np.ndarray], float], columns: list[np.ndarray], row: int, good: np.ndarray
) -> bool:
    for values in columns:
        above = values[:row][good[:row] & (abs(values[:row]) < 1e150)]
        if len(above) < 3 or not np.isclose(statistic(above), values[row], rtol=2e-4, atol=0):
            return False
    return any(values[row] for values in columns)
