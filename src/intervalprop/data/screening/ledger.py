"""Which rows of a file are left out, and why."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from intervalprop.errors import InputError, counted
from intervalprop.files.variables import Survey

_MOST_EXPLAINED = 500
_MOST_LINES = 40
_MOST_IN_A_LINE = 50


class Ledger:
    """`good` marks the rows that stay, and `failed` those of runs that gave no usable result."""

    def __init__(self, path: Path, count: int, rows: np.ndarray | None) -> None:
        self.path = path
        self.rows = np.arange(1, count + 1) if rows is None else rows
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

    def leave_out_faults(self, survey: Survey) -> None:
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
