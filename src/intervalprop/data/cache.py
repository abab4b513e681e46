"""Generated arrays on disk, keyed by what generated them."""

import hashlib
import json
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from intervalprop.atomic import locked, replacing


def cached(
    folder: Path, name: str, key: Any, generate: Callable[[], list[np.ndarray]]
) -> list[np.ndarray]:
    """Return the stored arrays, generating them if they are absent or damaged.

    The lock makes processes that start together generate them once.
    """
    digest = hashlib.sha256(json.dumps(key, sort_keys=True).encode()).hexdigest()[:16]
    path = folder / f"{''.join(filter(str.isalnum, name))}-{digest}.npz"
    folder.mkdir(parents=True, exist_ok=True)
    with locked(path.with_suffix(".lock")):
        try:
            with path.open("rb") as file, np.load(file) as stored:
                return [stored[f"arr_{i}"] for i in range(stored["count"])]
        except (OSError, ValueError, EOFError, KeyError, RuntimeError, zipfile.BadZipFile):
            arrays = generate()
        with replacing(path) as scratch:
            np.savez(scratch, *arrays, count=len(arrays))
        return arrays
