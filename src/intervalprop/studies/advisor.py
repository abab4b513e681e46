"""The rule that chooses each run, and says when to stop."""

from dataclasses import dataclass
from typing import Literal

import torch

from intervalprop.emulation import Kriging, Linear, emulate
from intervalprop.model.surrogates.emulator import Emulator
from intervalprop.studies import designs
from intervalprop.studies.evidence import Evidence
from intervalprop.studies.outlook import Outlook
from intervalprop.studies.prospects import Prospects, E
from intervalprop.studies.space import Rows, Space

Purpose = Literal["start", "bound", "check"]
_FEWEST = 3


@dataclass(frozen=True)
class Advice:
    """A `check` is a run that tries to refute bounds which already meet the tolerance."""

    x: Rows
    purpose: Purpose


class Advisor:
    def __init__(self, space: Space, tolerance: float, seed: int, start: int | None = None) -> None:
        self.space, self.tolerance, self.seed = space, tolerance, seed
        self.planned = designs.design(space, start or designs.start_size(space), seed)
        self.previous: Emulator | None = None
        self._outlook: Outlook | None = None

    def outlook(self, evidence: Evidence) -> Outlook | None:
        """None while there are too few runs for a model."""
        enough = len(evidence.x) >= min(_FEWEST, self.space.size)
        if not (enough and evidence.schema and self.space.holds(evidence.x).any()):
            return None
        if self._outlook is None or self._outlook.evidence is not evidence:
            self.previous = emulate(
                evidence.schema,
                evidence.x,
                evidence.y,
                failed=evidence.failed,
                candidates=(Kriging(noisy=False),),
                caution=E("CAU", 2.5),
                seed=self.seed,
                previous=self.previous,
                domain=self.space.box[0],
            )
            self._outlook = Outlook(self.space, evidence, self.previous)
        return self._outlook

    def is_started(self, evidence: Evidence, pending: Rows) -> bool:
        """Whether the runs are enough, and spread widely enough, to be guided by a model."""
        inside = torch.cat([evidence.x[self.space.holds(evidence.x)], pending])
        needed = min(designs.start_size(self.space), self.space.size - len(evidence.failed))
        spread = designs.coverage(self.space, self.planned, torch.cat([inside, evidence.failed]))
        return len(inside) >= needed and spread >= 0.5

    def advise(self, evidence: Evidence, pending: Rows) -> Advice | None:
        """The next run, given those under way. None if every possible run has been made."""
        outlook = self.outlook(evidence) if self.is_started(evidence, pending) else None
        if outlook is None:
            taken = torch.cat([evidence.tried, pending])
            x = designs.filling(self.space, self.planned, taken, self.seed)
            return Advice(x, "start") if len(x) else None
        prospects = Prospects(outlook, pending, self.tolerance, self.seed)
        if len(x := prospects.tightening()):
            return Advice(x, "bound")
        x = prospects.most_doubtful()
        return Advice(x, "check") if len(x) else None

    def checks_needed(self, evidence: Evidence) -> int:
        return 2
