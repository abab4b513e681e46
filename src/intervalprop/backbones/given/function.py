"""A user's own function as a backbone, whose weights are not ours to train."""

import copy
import math
import warnings
from abc import abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from intervalprop.backbones.backbone import Backbone, Sizes
from intervalprop.backbones.network import Network
from intervalprop.errors import InputError

Shape = tuple[int, ...]
# Of a central difference, over the input's size; the root of float32's rounding would be 3e-4.
_STEP = 1e-3


class Given(Backbone):
    """It takes one tensor `[rows, *shape]` for each of its `shapes`, in the type `precision`."""

    shapes: dict[str, Shape]
    precision = torch.float32
    has_gradient = True

    def __init__(self) -> None:
        super().__init__(None)

    @abstractmethod
    def run(self, inputs: Sequence[Tensor]) -> Sequence[Tensor]:
        """Each output has a row for each of the inputs'."""

    def outputs(self, x: Tensor) -> Tensor:
        """In the shape of its output if it has just one, and else side by side."""
        parts = x.split([math.prod(it) for it in self.shapes.values()], dim=1)
        pairs = zip(parts, self.shapes.values(), strict=True)
        found = self.run([it.reshape(len(x), *shape) for it, shape in pairs])
        if not all(isinstance(it, Tensor) and it.shape[:1] == (len(x),) for it in found):
            raise InputError("The network must give a tensor with a row for each row of its input.")
        return (
            found[0] if len(found) == 1 else torch.cat([it.reshape(len(x), -1) for it in found], 1)
        )

    def forward(self, x: Tensor) -> Tensor:
        return self.outputs(x).reshape(len(x), -1).to(x.dtype)

    def build(self, sizes: Sizes) -> None:
        """It has its layers."""

    def at(self, coordinates: Tensor) -> Network:
        return Network(nn.Sequential(self))


def row_by_row(
    run: Callable[..., Sequence[Tensor]], inputs: Sequence[Tensor], rows: int | None
) -> Sequence[Tensor]:
    """For a graph that was stored for so many `rows`: any if None, and with no such axis if 0."""
    if rows is None:
        return run(*inputs)

    def one(*own: Tensor) -> list[Tensor]:
        found = run(*(it.expand(rows, *it.shape).contiguous() if rows else it for it in own))
        return [it[0] if rows and it.ndim else it for it in found]

    if len(inputs[0]) == 1:
        return [it[None] for it in one(*(it[0] for it in inputs))]
    with warnings.catch_warnings(action="ignore"):
        return torch.vmap(one)(*inputs)


class InMemory(Given):
    """A torch module, an object with `predict`, or a function. A module is copied."""

    def __init__(self, function: Any, shape: Shape, names: list[str]) -> None:
        super().__init__()
        self.shapes, self.names = {"x": shape}, names
        if isinstance(function, nn.Module):
            with suppress(RuntimeError, TypeError):
                function = copy.deepcopy(function).requires_grad_(False)
            function.eval()
            tensors = [*function.parameters(), *function.buffers()]
            self.precision = (
                torch.float64 if any(it.dtype == torch.float64 for it in tensors) else torch.float32
            )
        elif not (callable(function) or hasattr(function, "predict")):
            raise InputError(
                "`wrap` takes a torch module, an object with `predict` or a function, not a "
                f"{type(function).__name__}. For a file, use `load`."
            )
        self.function = function
        if not isinstance(function, nn.Module):
            types = [] if hasattr(function, "predict") else [torch.float64, torch.float32]
            taken = next((it for it in types if self._takes_tensors(it)), None)
            self.precision, self.has_gradient = taken or torch.float64, taken is not None

    def run(self, inputs: Sequence[Tensor]) -> Sequence[Tensor]:
        if not self.has_gradient:
            return [_Differenced.apply(inputs[0], self._on_arrays)]
        found = self.function(inputs[0])
        return found if isinstance(found, list | tuple) else [found]

    def _takes_tensors(self, dtype: torch.dtype) -> bool:
        x = torch.ones(2, *self.shapes["x"], dtype=dtype, requires_grad=True)
        with suppress(Exception), torch.enable_grad(), warnings.catch_warnings(action="ignore"):
            found = self.function(x)
            return (found[0] if isinstance(found, list | tuple) else found).requires_grad
        return False

    def _on_arrays(self, x: Tensor) -> Tensor:
        given: Any = x.detach().cpu().numpy().copy()
        if (known := getattr(self.function, "feature_names_in_", None)) is not None:
            import pandas as pd

            if set(known) != set(self.names):
                raise InputError(f"It was fitted to {list(known)}. Give those as its inputs.")
            given = pd.DataFrame(given, columns=self.names)[list(known)]
        found = getattr(self.function, "predict", self.function)(given)
        found = np.column_stack(found) if isinstance(found, tuple) else found
        return torch.from_numpy(np.array(found, dtype=float)).to(x)


class _Differenced(torch.autograd.Function):
    """A function of arrays, with central differences for its gradient."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, function: Callable[[Tensor], Tensor]) -> Tensor:
        ctx.save_for_backward(x)
        ctx.function = function
        return function(x)

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor, None]:
        (x,), slopes = ctx.saved_tensors, []
        flat = x.flatten(1)
        steps = _STEP * flat.abs().where(flat != 0, _STEP)
        for axis in range(flat.shape[1]):
            step = steps * (torch.arange(flat.shape[1], device=x.device) == axis)
            change = ctx.function((flat + step).view_as(x)) - ctx.function((flat - step).view_as(x))
            slopes.append((change * upstream).reshape(len(x), -1).sum(1) / (2 * steps[:, axis]))
        return torch.stack(slopes, dim=1).view_as(x), None
