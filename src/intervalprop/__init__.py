"""The range of every output of a simulation, for inputs known only as ranges."""

import importlib
from typing import TYPE_CHECKING, Any

from intervalprop import aliases
from intervalprop.errors import BoundsWarning, InputError

if TYPE_CHECKING:
    from intervalprop.api import check, design, drivers, report, study
    from intervalprop.decisions.bases import basis_from_length, basis_from_points, basis_from_runs
    from intervalprop.interval import Interval
    from intervalprop.model.inference import load

__all__ = [
    "BoundsWarning",
    "InputError",
    "Interval",
    "basis_from_length",
    "basis_from_points",
    "basis_from_runs",
    "check",
    "design",
    "drivers",
    "load",
    "report",
    "study",
]

aliases.install()

# These need torch, whose import would slow `--help` down.
_LATE = {
    "Interval": "intervalprop.interval",
    "basis_from_length": "intervalprop.decisions.bases",
    "basis_from_points": "intervalprop.decisions.bases",
    "basis_from_runs": "intervalprop.decisions.bases",
    "check": "intervalprop.api",
    "design": "intervalprop.api",
    "drivers": "intervalprop.api",
    "load": "intervalprop.model.inference",
    "report": "intervalprop.api",
    "study": "intervalprop.api",
}


def __getattr__(name: str) -> Any:
    if name not in _LATE:
        raise AttributeError(f"module 'intervalprop' has no attribute {name!r}")
    return getattr(importlib.import_module(_LATE[name]), name)
