"""Which of a file's steps is read: the last, a chosen one, or the worst of all."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from intervalprop.errors import InputError
from intervalprop.files.meshes.content import Step
from intervalprop.files.results.result import AbsentError, Result, UnsuitableError

# From the worst value so far and that of another step, the worse. Each is `[points, channels]`.
Worse = Callable[[np.ndarray, np.ndarray], np.ndarray]

# Unless all are asked for, so many steps at most are compared with the last.
_MOST_COMPARED = 100
# Solvers print five or six digits.
_ROUNDING = 1e-4
# Stands for a step that goes further at some points, though not beyond the field's extremes.
_SOMEWHERE = 1e-300
_OPTION = "Set `steps` (--steps) to all, last, a number or time=VALUE."


@dataclass(frozen=True)
class Series:
    """A step that lacks the outputs raises `AbsentError`.

    Attributes:
        latest: Gives each output as it was last written, if that is not the last step.
        sequential: Whether each step follows from the one before, unlike the cases of a sweep.
    """

    steps: Sequence[Step[Result]]
    latest: Callable[[], Result] | None = None
    sequential: bool = True

    @classmethod
    def single(cls, result: Result) -> "Series":
        return cls([Step(1, None, lambda: result)])

    def mapped(self, change: Callable[[Result], Result]) -> "Series":
        def changed(load: Callable[[], Result]) -> Callable[[], Result]:
            return lambda: change(load())

        steps = [replace(it, load=changed(it.load)) for it in self.steps]
        return replace(self, steps=steps, latest=self.latest and changed(self.latest))

    def last(self) -> Result:
        return (self.latest or self.steps[-1].load)()


class Steps:
    """The user's choice. This, the default, reads the last step and sees how far the others go."""

    def read(self, path: Path, series: Series, peak: Worse | None) -> Result:
        """`peak` is None unless the output is the greatest or the least of some values."""
        if len(series.steps) < 2:
            return series.last()
        if not series.sequential:
            return _of_cases(path, series, peak)
        result, stride = series.last(), -(-len(series.steps) // _MOST_COMPARED)
        span, held, local = result.span, list[Step[Result]](), np.zeros_like(result.span, bool)
        try:
            for step, other in _holding([*series.steps[::-stride], series.steps[0]]):
                _check_components(result, other, f"{path}, {step}")
                other = replace(other, values=peak(result.values, other.values)) if peak else other
                span, held = np.fmax(span, other.span), [*held, step]
                local = local if peak else local | _exceeds(result, other.values)
        except InputError as error:
            note = f"The last step was read, and an earlier one could not be: {error}"
            return _short_of(result, span + np.inf).noting(f"{note.rstrip('.')}. {_OPTION}")
        if len({id(it) for it in held}) < 2:
            return result
        some = f" Every {stride} steps, one was compared with it." * (stride > 1)
        note = f"The result files hold several steps, and the last was read: {held[0]}.{some}"
        if (beyond := _short_of(replace(result, unread=None), span).beyond).any():
            side, channel = np.unravel_index(beyond.argmax(), beyond.shape)
            theirs, ours = ((2 * side - 1) * it[side, channel] for it in (span, result.span))
            note += f" Another goes further: in one run to {theirs:.4g}, against {ours:.4g}."
        return _short_of(result, span, local).noting(f"{note} {_OPTION}")


class _Last(Steps):
    def read(self, path: Path, series: Series, peak: Worse | None) -> Result:
        return series.last()


class _All(Steps):
    def read(self, path: Path, series: Series, peak: Worse | None) -> Result:
        if len(series.steps) < 2:
            return series.last()
        result = series.last()
        values, span, beyond = result.values, result.span, result.beyond
        least = most = values
        for step, other in _holding(series.steps):
            own = _on_points_of(result, other, f"{path}, {step}")
            values, least, most = (
                (peak or _larger)(values, own),
                np.fmin(least, own),
                np.fmax(most, own),
            )
            span, beyond = np.fmax(span, other.span), np.fmax(beyond, other.beyond)
        worst = replace(result, values=values, unread=beyond)
        # What is left out of a point that changes its sign.
        local = _exceeds(worst, np.where(least * most < 0, least + most - values, values))
        if peak or not (_short_of(worst, span, local).beyond > beyond).any():
            return worst
        name = next(iter(result.outputs))
        return _short_of(worst, span, local).noting(
            "Of all steps, each point has its value of the greatest size, which leaves out the "
            f"other extreme. For a limit on that, bound min({name}) or max({name})."
        )


@dataclass(frozen=True)
class _Chosen(Steps):
    """By its `number`, or else by its `time`."""

    number: int | None
    time: float = math.nan

    def read(self, path: Path, series: Series, peak: Worse | None) -> Result:
        steps = series.steps or [Step(1, None, series.last)]
        for _, result in _holding([it for it in reversed(steps) if self._is(it)]):
            return result
        series.last()  # Says so if no step has the outputs.
        wanted = f"step {self.number}" if self.number else f"step at the time {self.time:g}"
        raise InputError(f"{path} has the outputs in no {wanted}. It has {_listed(steps)}.")

    def _is(self, step: Step[Result]) -> bool:
        near = step.time is not None and math.isclose(step.time, self.time, rel_tol=_ROUNDING / 10)
        return near or step.number == self.number


def steps_of(given: object) -> Steps:
    text = "" if given is None else str(given).strip().lower()
    if text in (named := {"": Steps, "last": _Last, "all": _All}):
        return named[text]()
    if text.isdecimal() and int(text):
        return _Chosen(int(text))
    with suppress(ValueError):
        if found := re.fullmatch(r"(?:time|t|frequency) ?[= ] ?(\S+)", text):
            return _Chosen(None, float(found[1]))
    raise InputError(f"`steps` takes all, last, a step's number or time=VALUE, not {given!r}.")


def _of_cases(path: Path, series: Series, peak: Worse | None) -> Result:
    """None of them is the final one, so a peak is that of all."""
    held = [step for step, _ in _holding(series.steps)]
    if len(held) < 2:
        return series.last()
    if not peak:
        raise UnsuitableError(f"{path} holds {len(held)} curves: {_listed(held)}. {_OPTION}")
    note = f"The result files hold several curves, and a peak is that of all: {_listed(held)}."
    return _All().read(path, series, peak).noting(f"{note} {_OPTION}")


def _holding(steps: Sequence[Step[Result]]) -> Iterator[tuple[Step[Result], Result]]:
    for step in steps:
        try:
            result = step.load()
        except AbsentError:
            continue
        yield step, result


def _exceeds(result: Result, other: np.ndarray) -> np.ndarray:
    """`[2, channels]`: whether other values may lie below or above these at some point."""
    if other.shape != result.values.shape:
        return np.ones_like(result.span, bool)
    beyond = np.stack([result.values - other, other - result.values])
    return (beyond > _ROUNDING * np.abs(result.span).max(0)).any(axis=1)


def _short_of(result: Result, span: np.ndarray, local: np.ndarray | bool = False) -> Result:
    beyond = np.nan_to_num(span - result.span, posinf=1e300)
    beyond[beyond <= _ROUNDING * np.abs(result.span).max(0)] = 0
    return replace(result, unread=np.fmax(result.beyond, beyond + _SOMEWHERE * local))


def _check_components(result: Result, other: Result, origin: str) -> None:
    if other.values.shape[1] != result.values.shape[1]:
        raise InputError(f"{origin} has other components than the last step")


def _larger(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    return np.where((abs(theirs) > abs(ours)) | np.isnan(theirs), theirs, ours)


def _on_points_of(result: Result, other: Result, origin: str) -> np.ndarray:
    """Nodes may move from step to step, but the times of two curves must be brought together."""
    _check_components(result, other, origin)
    ours, theirs = result.mesh.points, other.mesh.points
    if result.mesh.history and np.allclose(ours[[0, -1]], theirs[[0, -1]], rtol=_ROUNDING):
        return np.column_stack([np.interp(ours[:, 0], theirs[:, 0], it) for it in other.values.T])
    if result.mesh.history or other.values.shape != result.values.shape:
        raise UnsuitableError(
            f"{origin} has other points than the last step. Choose one step, or bound a peak such "
            f"as max({next(iter(result.outputs))})."
        )
    return other.values


def _listed(steps: Sequence[Step[Result]]) -> str:
    shown = [*steps[:3], "...", steps[-1]] if len(steps) > 5 else steps
    return ", ".join(map(str, shown))
