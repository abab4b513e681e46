"""A history whose time starts again: a restart of the solver, or a second curve."""

from dataclasses import replace
from functools import partial

import numpy as np

from intervalprop.files.meshes.content import Step
from intervalprop.files.results.result import Result
from intervalprop.files.results.steps import Series

# Two passes over the same times that differ by this share of their range are two curves.
_ALIKE = 1e-3
_RESTARTED = (
    "Some rows repeat a time with other values, as after a restart, and the later ones were read. "
    "To keep both, give each its own file."
)


def curves(result: Result, placed: bool) -> Series:
    """Each curve in the order of its times. Unless `placed`, a time may have several values."""
    if not result.mesh.history:
        return Series.single(result)
    times = result.mesh.points[:, 0]
    steps = np.diff(times)
    sign = 1 if (steps > 0).sum() >= (steps < 0).sum() else -1
    if (sign * steps < 0).mean() > 0.3:  # The rows are in no order.
        return Series.single(_merged(result, [np.arange(len(times))], sign, placed))
    found: list[list[np.ndarray]] = []
    for rows in np.split(np.arange(len(times)), np.flatnonzero(sign * steps < 0) + 1):
        start = np.sort(sign * times[found[-1][0]])[:2] if found else None
        if start is None or (
            sign * times[rows[0]] < start[-1] and _differ(result, found[-1], rows)
        ):
            found.append([])
        found[-1].append(rows)
    return Series(
        [
            Step(number, None, partial(_merged, result, parts, sign, placed))
            for number, parts in enumerate(found, start=1)
        ],
        sequential=False,
    )


def _differ(result: Result, earlier: list[np.ndarray], later: np.ndarray) -> bool:
    """At the times that both cover."""
    times, rows = result.mesh.points[:, 0], np.concatenate(earlier)
    later = later[np.argsort(times[later])]
    rows = rows[(times[rows] >= times[later[0]]) & (times[rows] <= times[later[-1]])]
    return any(
        (abs(np.interp(times[rows], times[later], it[later]) - it[rows]) > _ALIKE * size).any()
        for it in result.values.T
        for size in [np.nanmax(it) - np.nanmin(it)]
    )


def _merged(result: Result, parts: list[np.ndarray], sign: int, placed: bool) -> Result:
    """A restart replaces all that was written from its first time on."""
    times, kept, notes = result.mesh.points[:, 0], parts[0], result.notes
    for rows in parts[1:]:
        notes += (_RESTARTED,) * _differ(result, [kept], rows)
        replaced = (sign * times[kept] >= sign * times[rows[0]]) & (
            sign * times[kept] <= sign * times[rows[-1]]
        )
        kept = np.r_[kept[~replaced], rows]
    kept = kept[np.argsort(times[kept], kind="stable")]
    if placed and (again := np.r_[np.diff(times[kept]) == 0, False]).any():
        later = np.roll(again, 1)
        notes += (_RESTARTED,) * (
            not np.array_equal(result.values[kept[again]], result.values[kept[later]])
        )
        kept = kept[~again]
    return replace(result, mesh=result.mesh.at(kept), values=result.values[kept], notes=notes)
