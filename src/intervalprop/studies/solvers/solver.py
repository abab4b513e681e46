"""What a study needs of a solver."""

import hashlib
from abc import ABC, abstractmethod
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from intervalprop.studies.space import InputSpace

INPUTS, OUTPUTS = "inputs.json", "outputs.json"


class Solver(ABC):
    """Runs in a folder that holds `inputs.json`, and leaves its outputs there."""

    name: str

    @abstractmethod
    def identity(self) -> dict[str, str]:
        """A digest of each part whose change would make earlier runs stale, by its description."""

    def identity_at(self, inputs: dict[str, Any]) -> dict[str, str]:
        """That, if a part can be judged only with the inputs of some run."""
        return self.identity()

    def watched(self) -> dict[str, str]:
        """More such parts, which the folders of release 0.2 have no record of."""
        return {}

    def once_watched(self) -> dict[str, str]:
        """What a folder from before release 0.3 may hold in place of `watched`."""
        return self.watched()

    def files(self) -> list[tuple[str, Path]]:
        """The user's files that make it up, each after its role."""
        return []

    @property
    def beside(self) -> dict[str, tuple[str, str]]:
        """For each word of a command that is a file beside the study: the word as it was typed,
        and the file in a run's folder that it then means."""
        return {}

    def idle(self, space: "InputSpace", tolerance: float) -> dict[str, str]:
        """The inputs that may not reach it, each with a remark. It refuses a cut range."""
        return {}

    def as_written(self, inputs: dict[str, Any], space: "InputSpace") -> dict[str, Any]:
        """The values that it would really get."""
        return inputs

    @abstractmethod
    def check(self, inputs: dict[str, Any]) -> None:
        """Refuse, before any run, what could never work with inputs such as these."""

    def takes(self, name: str) -> bool | None:
        """Whether it uses an input; None if that cannot be told."""
        return None

    @abstractmethod
    def prepare(self, folder: Path, inputs: dict[str, Any]) -> list[list[str]]:
        """Fill a run's folder, and return the commands to run in it, one after the other."""


def digest(content: str | bytes | Path) -> str:
    if isinstance(content, Path):
        with content.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    data = content.encode(errors="replace") if isinstance(content, str) else content
    return hashlib.sha256(data).hexdigest()[:16]
