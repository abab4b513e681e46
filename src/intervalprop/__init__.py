"""The range of every output of a simulation, for inputs known only as ranges."""

import importlib
from typing import TYPE_CHECKING, Any

from intervalprop.errors import BoundsWarning, InputError

if TYPE_CHECKING:
    from intervalprop.decisions.api import check, drivers
    from intervalprop.decisions.bases import basis_from_length, basis_from_points, basis_from_runs
    from intervalprop.decisions.design.api import design
    from intervalprop.decisions.report.api import report
    from intervalprop.interval import Interval
    from intervalprop.model.inference import load
    from intervalprop.studies.api import study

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

# These need torch, whose import would slow `--help` down.
_LATE = {
    "Interval": "intervalprop.interval",
    "basis_from_length": "intervalprop.decisions.bases",
    "basis_from_points": "intervalprop.decisions.bases",
    "basis_from_runs": "intervalprop.decisions.bases",
    "check": "intervalprop.decisions.api",
    "design": "intervalprop.decisions.design.api",
    "drivers": "intervalprop.decisions.api",
    "load": "intervalprop.model.inference",
    "report": "intervalprop.decisions.report.api",
    "study": "intervalprop.studies.api",
}


def __getattr__(name: str) -> Any:
    if name not in _LATE:
        raise AttributeError(f"module 'intervalprop' has no attribute {name!r}")
    return getattr(importlib.import_module(_LATE[name]), name)
