"""Bounds, verdicts and drivers together, for any number of chunks of boxes."""

import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from torch import Tensor
from tqdm import tqdm

from intervalprop.decisions import drivers
from intervalprop.decisions.verdicts import WORDS, Verdicts, judge
from intervalprop.errors import BoundsWarning
from intervalprop.interval import Interval
from intervalprop.model.flags import Tally
from intervalprop.model.inference import Bounds, Query
from intervalprop.questions.boxes import Chunk
from intervalprop.questions.requirements import Requirement
from intervalprop.questions.schema import Schema

_VALUES_PER_CHUNK = 1 << 20
# A search takes milliseconds a box, and a progress bar moves once a chunk.
_SEARCHED_VALUES_PER_CHUNK = 1 << 14
_NO_ALLOWANCE = (
    "This model's bounds have no allowance for its own error, so a verdict near a limit may be "
    "wrong. Calibrate it, or fit the runs with `intervalprop fit RUNS`."
)


@dataclass(frozen=True)
class Findings:
    bounds: Bounds
    verdicts: Verdicts | None
    drivers: dict[str, Tensor]


class Analysis:
    """`schema` names what the boxes bound. `counts` and `flags` tally the boxes so far."""

    def __init__(
        self,
        query: Query,
        schema: Schema | None = None,
        requirements: Sequence[Requirement] = (),
        with_drivers: bool = False,
    ) -> None:
        self.query, self.schema = query, schema or query.box_schema
        self.requirements, self.with_drivers = requirements, with_drivers
        self.counts, self.flags, self.lacks_allowance = Counter[str](), Tally(), False

    def __call__(self, box: Interval) -> Findings:
        bounds, verdicts = self.query(box), None
        self.flags.add(bounds.flags)
        self.lacks_allowance = (
            bounds.estimate_lower is None and not self.query.surrogate.calibration
        )
        if self.requirements:
            verdicts = judge(self.requirements, self.query, box, bounds)
            self.counts.update(verdicts.verdict.tolist())
        shares = drivers.shares(self.query, self.schema, box, bounds) if self.with_drivers else {}
        return Findings(bounds, verdicts, shares)

    def columns(self, findings: Findings) -> dict[str, np.ndarray]:
        """What is written after the bounds and flags."""
        verdicts = findings.verdicts
        columns = verdicts.columns(self.schema) if verdicts else {}
        return columns | drivers.columns(findings.drivers, self.query)

    @property
    def raised(self) -> list[str]:
        """The flags that some box has."""
        return [flag for flag, count in self.flags.counts.items() if count]

    def warn(self) -> None:
        self.flags.warn()
        if self.requirements and self.lacks_allowance:
            warnings.warn(_NO_ALLOWANCE, BoundsWarning, stacklevel=3)


def rows_at_once(query: Query) -> int:
    budget = _SEARCHED_VALUES_PER_CHUNK if query.surrogate.pointwise else _VALUES_PER_CHUNK
    return min(1 << 16, max(4, budget // query.values_per_box))


def with_progress(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    style = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    with tqdm(desc="Propagating", total=1.0, delay=1, bar_format=style) as bar:
        for chunk in chunks:
            yield chunk
            bar.update(min(chunk[2], 1.0) - bar.n)


def worst_verdict(counts: Counter[str]) -> str:
    return next((str(word) for word in WORDS if counts[word]), "pass")


def tallied(counts: Counter[str]) -> str:
    return ", ".join(f"{counts[word]:,} {word}" for word in ("pass", "fail", "undecided"))
