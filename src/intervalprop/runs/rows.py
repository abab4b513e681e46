"""Which rows of a table of runs are left out, and why."""

import re
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from intervalprop.errors import InputError, counted
from intervalprop.files import Source
from intervalprop.files.source import Unchecked
from intervalprop.files.text.header import STATISTIC, TOTAL
from intervalprop.runs.columns import Column

_MOST_EXPLAINED = 500
_MOST_LINES = 40
_MOST_IN_A_LINE = 50
_INVALIDATED = re.compile(r"invalidat|supersed|obsolete|no longer valid|discard", re.IGNORECASE)
_CLOSING_ROWS = 8
_STATISTICS: list[Callable[..., Any]] = [
    *(np.sum, np.min, np.max, np.mean, np.median, np.std),
    partial(np.std, ddof=1),
]


class RowLedger:
    """`good` marks the rows that stay, and `failed` those of runs that gave no usable result."""

    def __init__(self, source: Source, count: int, rows: np.ndarray | None) -> None:
        self.source, self.path = source, source.path
        self.rows = np.arange(count) + (not source.in_memory) if rows is None else rows
        self.good = np.ones(count, bool)
        self.failed = np.zeros(count, bool)
        self.broken = np.zeros(count, bool)  # The line as a whole is faulty.
        self.misplaced = np.zeros(count, bool)  # Not even its inputs can be trusted.
        self._reasons: dict[int, str] = {}

    def leave_out(
        self, where: np.ndarray, reason: Callable[[int], str], failed: bool = True
    ) -> None:
        """A row keeps the first reason that it was given."""
        new = np.flatnonzero(where & self.good)
        self.good[new], self.failed[new] = False, failed
        self._reasons |= {index: reason(index) for index in new[:_MOST_EXPLAINED].tolist()}

    def leave_out_faults(self, survey: Unchecked) -> None:
        faults = survey.faults
        if len(long := [row for row, fault in faults.items() if fault.kind == "long"]) > 1:
            _, problem, remedy = faults[long[0]]  # Leaving out all large values would mislead.
            raise InputError(f"{self.path}, row {long[0]}: {problem}. {remedy}")
        self.broken = np.isin(self.rows, list(faults))
        cut = [row for row, fault in faults.items() if fault.kind in ("cut", "doubtful", "long")]
        self.misplaced = np.isin(self.rows, cut)
        summaries = np.isin(self.rows, [row for row, it in faults.items() if it.kind == "summary"])
        for where, failed in ((summaries, False), (self.broken, True)):
            self.leave_out(where, lambda index: faults[self.rows[index]].problem, failed)

    def require_some(self) -> None:
        if not self.good.any():
            reasons = "\n".join(f"  {line}" for line in self._lines(self.good == 0)[:5])
            raise InputError(f"{self.path} has no run with a usable result.\n{reasons}")

    def notes(self) -> list[str]:
        notes = []
        for rows, noun in ((self.failed, "failed run"), (~self.good & ~self.failed, "other row")):
            if count := int(rows.sum()):
                noun = noun if self.failed.any() else "row"
                notes.append(f"Left out {counted(count, noun)}:")
                notes += [f"  {line}" for line in self._lines(rows)]
        return notes

    def guesses(self) -> list[str]:
        """As `notes`, with each list in one line."""
        return "\n".join(self.notes()).replace(":\n  ", ": ").replace("\n  ", "; ").splitlines()

    def _lines(self, where: np.ndarray) -> list[str]:
        by_reason: dict[str, list[int]] = {}
        for index in sorted(index for index in self._reasons if where[index]):
            by_reason.setdefault(self._reasons[index], []).append(self.rows[index])
        shown = {it: rows[:_MOST_IN_A_LINE] for it, rows in list(by_reason.items())[:_MOST_LINES]}
        lines = [
            f"row{'s' * (len(rows) > 1)} {', '.join(map(str, rows))}: {reason}"
            for reason, rows in shown.items()
        ]
        more = int(where.sum()) - sum(map(len, shown.values()))
        return lines + [f"and {more:,} more"] * bool(more)


def leave_out_summaries(columns: Iterable[Column], ledger: RowLedger) -> None:
    """A run may be called `max`, or lie at the mean, so the row's numbers must bear it out."""
    count = len(ledger.good)
    columns = [it for it in columns if it.rows == count and it.is_scalar]
    numeric = [it.numbers.lower for it in columns if 2 * it.finite.sum() > count]
    worded = [it.words for it in columns if it.words is not None]
    apart = False
    for row in range(max(3, count - _CLOSING_ROWS), count):
        # A gap among the numbers of a file's rows is a blank line.
        apart |= not ledger.source.in_memory and ledger.rows[row] > ledger.rows[row - 1] + 1
        labelled = any(_names_a_statistic(words[row]) for words in worded)
        statistics = _STATISTICS if apart or labelled else _STATISTICS[:1]
        filled = [values for values in numeric if np.isfinite(values[row])]
        if any(_is_statistic(it, filled, row, ledger.good) for it in statistics):
            here = np.arange(count) == row
            ledger.leave_out(here, lambda _: "a summary of the rows above it", failed=False)


def leave_out_invalidated(ledger: RowLedger) -> bool:
    """The rows above a line that voids them, as Workbench logs when its model has changed."""
    remarks = ledger.source.remarks
    found = [row for row, text in remarks.items() if _INVALIDATED.search(text)]
    if not (found := [row for row in found if ledger.rows[0] < row]):
        return False
    line = max(found)
    reason = f"invalidated, as row {line} says: {remarks[line].strip('# ')[:80]!r}"
    ledger.leave_out(ledger.rows < line, lambda _: reason, failed=False)
    return True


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
