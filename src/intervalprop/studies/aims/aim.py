"""What every aim offers to the loop of a study."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from intervalprop.studies.outlook import Outlook
from intervalprop.studies.space import Rows
from intervalprop.studies.tuning import STUDY


@dataclass(frozen=True)
class Advice:
    """The `purpose` is "start", "bound", or "check": a run that tries to refute an answer.

    `checks` is how many of those are called for, since the last discovery.
    """

    x: Rows
    purpose: str
    checks: float = 0


class Standing(NamedTuple):
    """Whether the runs so far answer the question, that in words, and its two ends."""

    is_met: bool
    text: str
    ends: tuple[float, float] | None = None


class Aim(ABC):
    """For the model of one `Outlook`. `earlier` is the aim of the model before it.

    Attributes:
        subject: What the two ends of its standing are of.
    """

    subject: ClassVar[str] = ""
    default_tolerance: ClassVar[float] = 0.01
    caution: ClassVar[float] = STUDY.aimed_caution
    # Whether a run of the initial design can settle it.
    may_end_early: ClassVar[bool] = False

    def __init__(
        self, outlook: Outlook, tolerance: float, seed: int, earlier: "Aim | None"
    ) -> None:
        self.outlook, self.tolerance, self.seed = outlook, tolerance, seed
        self.space = outlook.space

    @abstractmethod
    def advise(self, pending: Rows) -> Advice | None:
        """The next run, given those under way; None if none would tell more."""

    @property
    @abstractmethod
    def standing(self) -> Standing: ...

    @property
    def is_final(self) -> bool:
        """Whether no further run could change the answer."""
        return False

    @property
    def is_poor(self) -> bool:
        """Whether the model is too poor for any box to pass."""
        return any(it.poor for it in self.outlook.emulator.fits)

    def last_discovery(self) -> int:
        """The last run of the evidence that was news, after which the checks start again."""
        return 0
