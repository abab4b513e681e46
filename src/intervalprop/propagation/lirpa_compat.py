"""Import auto_LiRPA, and supply what its PyPI release needs from older NumPy and torch."""

import importlib
import importlib.util
import logging
import re
import sys
import warnings
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import torch

from intervalprop.errors import InputError

_HOW_TO_INSTALL = (
    'From the project folder run `pip install ".[lirpa]"`, then '
    "`pip install --no-deps auto_LiRPA==0.3`."
)


@cache
def import_lirpa() -> ModuleType:
    """The `auto_LiRPA` module, without its changes to the logging and warning settings."""
    spec = importlib.util.find_spec("auto_LiRPA")
    if spec is None or spec.origin is None:
        raise InputError(f"auto_LiRPA is not installed. {_HOW_TO_INSTALL}")
    # The version is read from the source because 0.3 cannot be imported until it is patched.
    if re.search(r"__version__ = .0\.3\b", Path(spec.origin).read_text(encoding="utf-8")):
        _supply_removed_names()
    root = logging.getLogger()
    handlers, level = root.handlers[:], root.level
    try:
        with warnings.catch_warnings(record=True):
            return importlib.import_module("auto_LiRPA")
    except ImportError as error:
        raise InputError(f"auto_LiRPA cannot be imported: {error}. {_HOW_TO_INSTALL}") from error
    finally:
        root.handlers[:] = handlers
        root.setLevel(level)


def _set_opset_version(version: int) -> None:
    optimise = importlib.import_module("torch.onnx.utils")._optimize_graph
    sys.modules[optimise.__module__].GLOBALS.export_onnx_opset_version = version


def _supply_removed_names() -> None:
    arraysetops: Any = ModuleType("numpy.lib.arraysetops")
    arraysetops.isin = np.isin
    sys.modules.setdefault(arraysetops.__name__, arraysetops)

    helper = importlib.import_module("torch.onnx.symbolic_helper")
    vars(helper).setdefault("_set_opset_version", _set_opset_version)

    node: Any = torch._C.Node
    if not hasattr(node, "__getitem__"):
        node.__getitem__ = lambda self, name: getattr(self, self.kindOf(name))(name)
