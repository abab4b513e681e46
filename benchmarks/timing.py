"""Timing and memory helpers shared by the speed scripts."""

import csv
import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path

import torch
from torch.profiler import ProfilerActivity, profile

Clock = Callable[[], float]


@dataclass(frozen=True)
class Job:
    """One call of `run` handles `items` units of work, such as boxes."""

    run: Callable[[], object]
    items: int = 1


@dataclass(frozen=True)
class Comparison:
    """A row of a result file. Seconds are per item; memory is per call."""

    work: str
    against: str
    ours_seconds: float
    theirs_seconds: float
    target: float
    ours_mb: float
    theirs_mb: float

    @property
    def ratio(self) -> float:
        return self.theirs_seconds / self.ours_seconds

    def __str__(self) -> str:
        return (
            f"{self.work} against {self.against}: {self.ours_seconds:.3g} s and "
            f"{self.theirs_seconds:.3g} s, {self.ratio:.1f}x (target {self.target:g}x); "
            f"{self.ours_mb:.1f} MB and {self.theirs_mb:.1f} MB"
        )


def median_seconds(
    jobs: Sequence[Job], rounds: int = 7, at_least: float = 0.1, clock: Clock = time.perf_counter
) -> list[float]:
    """The median seconds per item of each job, after a warm-up call.

    The jobs take turns, so that a change in the machine's load falls on all of them. In each
    round a job is repeated for `at_least` seconds.
    """
    for job in jobs:
        job.run()
    samples = [[_seconds(job, at_least, clock) for job in jobs] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*samples, strict=True)]


def _seconds(job: Job, at_least: float, clock: Clock) -> float:
    start, calls = clock(), 0
    while not calls or clock() - start < at_least:
        job.run()
        calls += 1
    return (clock() - start) / (calls * job.items)


def product_seconds() -> float:
    """A unit of time that goes with the machine: a float32 product of 1000 x 32 by 32 x 100,000."""
    left, right = torch.rand(1000, 32), torch.rand(32, 100_000)
    out = left @ right
    return median_seconds([Job(lambda: torch.mm(left, right, out=out))], rounds=5)[0]


def fastest(jobs: Sequence[Job], clock: Clock = time.perf_counter) -> Job:
    """The job with the least time per item, by a short trial."""
    seconds = median_seconds(jobs, rounds=3, at_least=0.03, clock=clock)
    return jobs[seconds.index(min(seconds))]


def peak_mb(job: Job) -> float:
    """The most tensor memory that one call holds at once, above what was held before it."""
    with profile(activities=[ProfilerActivity.CPU], profile_memory=True) as trace:
        job.run()
    assert trace.profiler is not None
    assert trace.profiler.kineto_results is not None
    events = [it for it in trace.profiler.kineto_results.events() if it.name() == "[memory]"]
    events.sort(key=lambda event: event.start_ns())
    return max(accumulate((event.nbytes() for event in events), initial=0)) / 1e6


def compare(
    work: str, against: str, ours: Job, theirs: Job, target: float, clock: Clock = time.perf_counter
) -> Comparison:
    ours_seconds, theirs_seconds = median_seconds([ours, theirs], clock=clock)
    return Comparison(
        work, against, ours_seconds, theirs_seconds, target, peak_mb(ours), peak_mb(theirs)
    )


def write_csv(path: Path, rows: Iterable[Comparison]) -> None:
    numbers = ["ours_seconds", "theirs_seconds", "ratio", "target", "ours_mb", "theirs_mb"]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["work", "against", *numbers])
        for row in rows:
            values = (f"{getattr(row, name):.5g}" for name in numbers)
            writer.writerow([row.work, row.against, *values])
