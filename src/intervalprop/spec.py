"""Objects as plain data and back: `{"class_path": ..., "init_args": {...}}`."""

import functools
import importlib
import inspect
import sys
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from intervalprop.errors import InputError

_OWN = ("intervalprop.", "torch.nn.", "torch.optim.")


class Stored:
    """A frozen dataclass of tensors, plain data and its like, which a checkpoint may hold."""

    def to(self, device: torch.device) -> Self:
        names = inspect.signature(type(self)).parameters
        return type(self)(**{name: moved(getattr(self, name), device) for name in names})


def moved(value: Any, device: torch.device) -> Any:
    if isinstance(value, list):
        return [moved(item, device) for item in value]
    return value.to(device) if isinstance(value, Tensor | Stored) else value


def describe(value: Any) -> Any:
    """Plain data for `value`, which keeps each constructor argument under the same name."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if value is None or isinstance(value, bool | int | float | str | Tensor):
        return value
    if isinstance(value, Path):
        return str(value)
    if isinstance(value, list | tuple | range):
        return [describe(item) for item in value]
    if isinstance(value, dict):
        return {str(key): describe(item) for key, item in value.items()}
    if isinstance(value, functools.partial):
        return [describe(value.func), describe(value.args), describe(value.keywords)]
    if inspect.isroutine(value) or inspect.isclass(value):
        return public_path(value)
    arguments = {}
    for name, parameter in inspect.signature(type(value)).parameters.items():
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            continue
        if not hasattr(value, name):
            raise InputError(
                f"{type(value).__name__} must keep its argument `{name}` as `self.{name}`, so "
                "that a checkpoint can record it."
            )
        arguments[name] = describe(getattr(value, name))
    return {"class_path": public_path(type(value)), "init_args": arguments}


def matches(value: Any, description: dict[str, Any]) -> bool:
    """Whether `value` is as described. Its class may have gained arguments since."""
    now = describe(value)
    same_class = now["class_path"] == description["class_path"]
    return same_class and description["init_args"].items() <= now["init_args"].items()


def public_path(thing: Any) -> str:
    """The shortest import path, which stays valid when a package moves its files."""
    parts, name = thing.__module__.split("."), thing.__name__
    for end in range(1, len(parts)):
        package = ".".join(parts[:end])
        if package in sys.modules and vars(sys.modules[package]).get(name) is thing:
            return f"{package}.{name}"
    return f"{thing.__module__}.{thing.__qualname__}"


def build(spec: Any, kinds: tuple[type, ...], trust: bool = False) -> Any:
    """Undo `describe`. Without `trust`, only subclasses of `kinds` are constructed."""
    if isinstance(spec, list):
        return [build(item, kinds, trust) for item in spec]
    if not (isinstance(spec, dict) and "class_path" in spec):
        return spec
    cls = resolve(spec["class_path"], trust)
    if not trust and not issubclass(cls, kinds):
        raise _untrusted(spec["class_path"])
    return cls(
        **{key: build(item, kinds, trust) for key, item in spec.get("init_args", {}).items()}
    )


def resolve(path: str, trust: bool = False) -> type:
    """Import a class; without `trust`, only one of this package or of torch."""
    if not trust and not path.startswith(_OWN):
        raise _untrusted(path)
    module, _, name = path.rpartition(".")
    try:
        cls = getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"Cannot import {path}: {error}.") from error
    if not inspect.isclass(cls) or not (trust or f"{cls.__module__}.".startswith(_OWN)):
        raise _untrusted(path)
    return cls


def _untrusted(path: str) -> InputError:
    return InputError(
        f"The checkpoint refers to {path!r}, which is no class of intervalprop or torch. "
        "Importing it would run its code. If you trust the file, pass --trust "
        "(`trust=True` in Python)."
    )
