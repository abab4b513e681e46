"""One call of a Python function, here or as a program of its own. It must stay light."""

import json
import os
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from intervalprop.atomic import replacing
from intervalprop.studies.running import records
from intervalprop.studies.solvers.solver import INPUTS, OUTPUTS


def call(function: Callable[..., Any], outputs: list[str], folder: Path) -> None:
    _write(function(**records.read(folder / INPUTS)), outputs, folder)


def _write(returned: Any, outputs: list[str], folder: Path) -> None:
    if hasattr(returned, "_asdict") and set(outputs) <= set(returned._fields):
        returned = returned._asdict()
    if hasattr(returned, "keys"):
        returned = {str(name): value for name, value in dict(returned).items()}
    elif isinstance(returned, tuple) and len(returned) == len(outputs):
        returned = dict(zip(outputs, returned, strict=True))
    with replacing(folder / OUTPUTS) as scratch:
        scratch.write_text(json.dumps(returned, default=_plain), encoding="utf-8")


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    return float(value) if hasattr(value, "__float__") else str(value)


def _main(packed: Path, folder: Path) -> None:
    # The study's folder may be moved while the function runs. Windows would not allow that.
    held = os.open(folder, os.O_RDONLY) if hasattr(os, "fchdir") else None
    with packed.open("rb") as file:
        sys.path[:], directory, outputs = pickle.load(file)
        os.chdir(directory)
        function = pickle.load(file)
    returned = function(**records.read(folder / INPUTS))
    os.chdir(folder if held is None else held)
    _write(returned, outputs, Path())


if __name__ == "__main__":
    _main(Path(sys.argv[1]), Path.cwd())
