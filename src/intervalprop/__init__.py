"""The range of every output of a simulation, for inputs known only as ranges."""

import importlib
from typing import TYPE_CHECKING, Any

from intervalprop import aliases
from intervalprop.errors import BoundsWarning, InputError

if TYPE_CHECKING:
    from intervalprop.api import (
        calibrate,
        check,
        design,
        drivers,
        fit,
        probability,
        report,
        study,
        suggest,
    )
    from intervalprop.decisions.bases import basis_from_length, basis_from_points, basis_from_runs
    from intervalprop.decisions.designs import Design
    from intervalprop.decisions.verdicts import Verdicts
    from intervalprop.interval import Interval
    from intervalprop.model.bounds import Bounds
    from intervalprop.model.exporting import export
    from intervalprop.model.inference import Model, load, wrap
    from intervalprop.studies.results import StudyResult

__all__ = [
    "Bounds",
    "BoundsWarning",
    "Design",
    "InputError",
    "Interval",
    "Model",
    "StudyResult",
    "Verdicts",
    "basis_from_length",
    "basis_from_points",
    "basis_from_runs",
    "calibrate",
    "check",
    "design",
    "drivers",
    "export",
    "fit",
    "load",
    "probability",
    "report",
    "study",
    "suggest",
    "wrap",
]

aliases.install()

# These need torch, whose import would slow `--help` down.
_LATE = {
    "api": "calibrate check design drivers fit probability report study suggest",
    "decisions.bases": "basis_from_length basis_from_points basis_from_runs",
    "decisions.designs": "Design",
    "decisions.verdicts": "Verdicts",
    "interval": "Interval",
    "model.bounds": "Bounds",
    "model.exporting": "export",
    "model.inference": "Model load wrap",
    "studies.results": "StudyResult",
}


def __getattr__(name: str) -> Any:
    for module, names in _LATE.items():
        if name in names.split():
            return getattr(importlib.import_module(f"intervalprop.{module}"), name)
    raise AttributeError(f"module 'intervalprop' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
