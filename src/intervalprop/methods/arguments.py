"""A method's arguments as plain data, from which `load_from_checkpoint` makes it again."""

import functools
import inspect
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import torch
from torch import nn

from intervalprop.emulation import Candidate
from intervalprop.errors import InputError
from intervalprop.losses import Error, Loss
from intervalprop.propagation import Engine
from intervalprop.spec import build, describe, public_path, resolve


def recorded(
    arguments: Mapping[str, Any], optimizer: torch.optim.Optimizer | None
) -> dict[str, Any]:
    """Any callable may have made the `optimizer`, so it is recorded by what came out.

    An argument that cannot be described is `lost`, and must be given again.
    """
    plain = dict.fromkeys(arguments)
    for name, value in arguments.items():
        with suppress(InputError, ValueError):
            plain[name] = None if inspect.isroutine(value) else describe(value)
    plain = {name: it for name, it in plain.items() if name != "optimizer"}
    lost = [name for name, it in plain.items() if it is None and arguments[name] is not None]
    if optimizer:
        taken = inspect.signature(type(optimizer)).parameters
        settings = {name: it for name, it in optimizer.defaults.items() if name in taken}
        plain["optimizer"] = {
            "class_path": public_path(type(optimizer)),
            "init_args": describe(settings),
        }
    return {"init_args": plain, "lost": lost}


def rebuilt(header: Mapping[str, Any], given: Mapping[str, Any], trust: bool) -> dict[str, Any]:
    """Those that are `given`, and the others as a checkpoint's header has them."""
    stored = header.get("model") or header.get("config", {}).get("model") or {}
    if lost := [name for name in stored.get("lost", ()) if name not in given]:
        raise InputError(f"The checkpoint could not record {lost}. Give them as keywords.")
    backbone = header["surrogate"].get("backbone")
    plain = stored.get("init_args") or ({"backbone": backbone} if backbone else {})
    arguments = dict(given)
    for name, value in plain.items():
        if name == "optimizer" and name not in given:
            spec = value if isinstance(value, dict) else {"class_path": value}
            kind = resolve(spec["class_path"], trust)
            arguments[name] = functools.partial(kind, **spec.get("init_args", {}))
        elif name not in given:
            arguments[name] = build(value, (nn.Module, Engine, Error, Loss, Candidate), trust)
    return arguments
