"""Neural surrogates that map a box of inputs straight to a box of outputs."""

import importlib
from typing import TYPE_CHECKING, Any

from intervalprop.errors import BoundsWarning, InputError

if TYPE_CHECKING:
    from intervalprop.interval import Interval
    from intervalprop.model.inference import load

__all__ = ["BoundsWarning", "InputError", "Interval", "load"]

# These need torch, whose import would slow `--help` down.
_LATE = {"Interval": "intervalprop.interval", "load": "intervalprop.model.inference"}


def __getattr__(name: str) -> Any:
    if name not in _LATE:
        raise AttributeError(f"module 'intervalprop' has no attribute {name!r}")
    return getattr(importlib.import_module(_LATE[name]), name)
