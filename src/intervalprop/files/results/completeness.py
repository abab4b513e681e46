"""Which runs stopped early or diverged, as their files show beside those of the others."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from intervalprop.files.results.result import Extent

# So many runs must lack a value at the same points before that is put down to the mesh.
FEWEST_FOR_MASK = 3
KEEP = "If they did finish, set `status` (--status) to none."
_ROUNDING = 1e-4


class Review(NamedTuple):
    """By run, how its file falls short; and what is in doubt of the others."""

    unfinished: dict[int, str]
    notes: list[str]


def reviewed(extents: Mapping[int, Extent], final: bool = True) -> Review:
    """Unless `final`, more runs are to come, which may confirm a mask."""
    review = _masked(extents, final)
    for key, how in (("time", "at time"), ("rows", "after row")):
        known = ((run, vars(it)[key]) for run, it in extents.items())
        ends = {run: end for run, end in known if end is not None and run not in review.unfinished}
        if not ends or _agree(min(ends.values()), last := max(ends.values())):
            continue
        meant = _intended(list(ends.values()), key == "time")
        for run, end in ends.items():
            if meant is not None and end < meant and not _agree(end, meant):
                review.unfinished[run] = f"ends {how} {end:g}, not {meant:g}"
        if meant is None or not _agree(meant, last):
            span = f"{min(ends.values()):g} to {last:g}"
            review.notes.append(
                f"The runs end {how} {span}, and some may have stopped early. {KEEP}"
            )
    return review


def _intended(ends: list[float], is_time: bool) -> float | None:
    """The latest time, if it is a round one that several runs reach; or else the end of most."""
    last, middle = max(ends), sorted(ends)[len(ends) // 2]
    reached = sum(_agree(it, last) for it in ends)
    if is_time and reached > 1 and _agree(float(f"{last:.2e}"), last, _ROUNDING / 100):
        return last
    return middle if 2 * sum(_agree(it, middle) for it in ends) > len(ends) else None


def _agree(end: float, other: float, share: float = _ROUNDING) -> bool:
    return abs(end - other) <= share * abs(other)


def _masked(extents: Mapping[int, Extent], final: bool) -> Review:
    patterns = Counter((it.blanks, it.pattern) for it in extents.values())
    mask = min(patterns, key=lambda it: (it[0], -patterns[it]), default=(0, 0))
    if patterns[mask] < FEWEST_FOR_MASK and (final or len(extents) > 2 * FEWEST_FOR_MASK):
        mask = 0, 0
    unfinished = {
        run: f"has no finite value at {it.blanks:,} points"
        for run, it in extents.items()
        if it.blanks and (it.blanks, it.pattern) != mask
    }
    note = (
        f"No run has a value at {mask[0]:,} of the points, so those are left out. If they belong "
        "to the solution, mend the export."
    )
    return Review(unfinished, [note] * bool(mask[0]))
