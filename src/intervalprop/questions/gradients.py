"""Tensors that require a gradient are parsed as plain numbers, and then joined to their graph."""

import math
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from intervalprop.errors import InputError
from intervalprop.questions.schema import Schema


def tracked_in(given: Any) -> Tensor | None:
    """The first tensor within it whose gradient is being recorded."""
    if isinstance(given, Tensor):
        return given if given.requires_grad and torch.is_grad_enabled() else None
    items = given.values() if isinstance(given, Mapping) else given
    if not isinstance(given, Mapping | list | tuple):
        return None
    return next((it for it in map(tracked_in, items) if it is not None), None)


def attached(parsed: Tensor, given: Any, schema: Schema) -> Tensor:
    """`parsed`, `[boxes, inputs]`, as a function of what was `given`, but for whole numbers."""
    if tracked_in(given) is None:
        return parsed
    if isinstance(given, Mapping):
        sizes = {name: math.prod(shape) for name, shape in schema.inputs.items()}
        if any(tracked_in(it) is not None for name, it in given.items() if name not in sizes):
            raise InputError(f"For gradients, name the inputs exactly as {list(sizes)}.")
        blocks = parsed.split([*sizes.values()], dim=1)
        moves = torch.cat(
            [_moves(it, given.get(name)) for name, it in zip(sizes, blocks, strict=True)], 1
        )
    else:
        moves = _moves(parsed, given)
    return parsed + moves * ~schema.discrete.to(parsed.device)


def refusal() -> InputError:
    return InputError(
        "For gradients, give `lower` and `upper`, each as one tensor or as a tensor for each "
        "input by name. Or detach these tensors."
    )


def _moves(parsed: Tensor, given: Any) -> Tensor:
    if tracked_in(given) is None:
        return torch.zeros_like(parsed)
    if not isinstance(given, Tensor):
        raise refusal()
    return (given - given.detach()).to(parsed).reshape(-1, parsed.shape[1]).expand_as(parsed)
