"""Small JSON files that are whole or absent. A keeper imports this, so it must stay light."""

import hashlib
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from intervalprop.atomic import replacing


def write(path: Path, content: Any) -> None:
    with replacing(path) as scratch:
        scratch.write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")


def read(path: Path) -> Any:
    """None if there is no such file, or if it is no longer whole."""
    try:
        return json.loads(path.read_text(encoding="utf-8"))
    except (FileNotFoundError, ValueError):
        return None


def checksum(path: Path) -> str:
    """The SHA-256 of a file, or "" if there is none."""
    if not path.is_file():
        return ""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def sealed(path: Path) -> str:
    """The checksum of a solver's file, once that is on the disk and not only in its cache."""
    with suppress(OSError), path.open("rb+") as file:
        os.fsync(file.fileno())
    return checksum(path)
