"""What a study leaves in its folder for the report, besides its model."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from intervalprop.atomic import replacing
from intervalprop.errors import InputError

NAME = "summary.json"


@dataclass(frozen=True)
class Step:
    """The state after some runs. Each list is by channel; for a field, its extreme over the mesh.

    `lower` and `upper` include the allowance, and real runs reached the `attained` values.
    """

    runs: int
    lower: list[float]
    upper: list[float]
    attained_lower: list[float]
    attained_upper: list[float]


@dataclass(frozen=True)
class StudySummary:
    """A study, finished or not.

    Attributes:
        lower: The box, as the model takes it.
        upper: Its other corner.
        solver: The command or the function, in words.
        converged: Whether the tolerance was met.
        ending: Why it stopped, in a sentence or two.
        tolerance: As a share of each range's width.
        runs: How many gave results.
        failures: For each run that failed, its name and the cause.
        steps: One for each fit, the last being that of the model in the folder.
    """

    lower: list[float]
    upper: list[float]
    solver: str
    converged: bool
    ending: str
    tolerance: float
    runs: int
    failures: list[str]
    steps: list[Step]

    def write(self, folder: Path) -> None:
        with replacing(folder / NAME) as scratch:
            scratch.write_text(json.dumps(asdict(self), indent=1) + "\n", encoding="utf-8")

    @classmethod
    def read(cls, folder: Path) -> "StudySummary":
        try:
            stored = json.loads((folder / NAME).read_text(encoding="utf-8"))
            return cls(**stored | {"steps": [Step(**step) for step in stored["steps"]]})
        except (FileNotFoundError, ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{folder} has no readable {NAME}, so it is not the folder of a study that got as "
                "far as a model. Run `intervalprop study` on it, or give a checkpoint and boxes."
            ) from error
