"""Small JSON files that are whole or absent. A keeper imports this, so it must stay light."""

import json
from pathlib import Path
from typing import Any

from intervalprop.atomic import replacing


def write(path: Path, content: Any) -> None:
    with replacing(path) as scratch:
        scratch.write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")


def read(path: Path) -> Any:
    """None if there is no such file."""
    try:
        return json.loads(path.read_text(encoding="utf-8"))
    except FileNotFoundError:
        return None
