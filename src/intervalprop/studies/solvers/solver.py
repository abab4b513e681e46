"""What a study needs of a solver."""

import hashlib
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

INPUTS, OUTPUTS = "inputs.json", "outputs.json"


class Solver(ABC):
    """Runs in a folder that holds `inputs.json`, and leaves its outputs there."""

    name: str

    @abstractmethod
    def identity(self) -> dict[str, str]:
        """A digest of each part whose change would make earlier runs stale, by its description."""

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
