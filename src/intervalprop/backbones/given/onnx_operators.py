"""ONNX's operators in torch. Each takes its inputs, and its attributes under their own names.

Whole numbers are NumPy arrays.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from intervalprop.errors import InputError

TYPES = {1: torch.float32, 11: torch.float64}


def _ints(values: Any) -> list[int]:
    return np.ravel(values).astype(int).tolist()


def _arithmetic(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    def applied(a: Any, b: Any) -> Any:
        if isinstance(a, Tensor) or isinstance(b, Tensor):
            return function(torch.as_tensor(a), torch.as_tensor(b))
        return np.asarray(function(a, b)).astype(np.int64)

    return applied


def _plain(function: Callable[[Tensor], Tensor]) -> Callable[[Tensor], Tensor]:
    return lambda x: function(x)


def _gemm(
    a: Tensor,
    b: Tensor,
    c: Tensor | None = None,
    alpha: float = 1,
    beta: float = 1,
    transA: int = 0,
    transB: int = 0,
) -> Tensor:
    product = alpha * ((a.T if transA else a) @ (b.T if transB else b))
    return product if c is None else product + beta * c


def _conv(
    x: Tensor,
    weight: Tensor,
    bias: Tensor | None = None,
    auto_pad: str = "NOTSET",
    dilations: Any = 1,
    group: int = 1,
    kernel_shape: Any = None,
    pads: Any = (),
    strides: Any = 1,
) -> Tensor:
    if auto_pad not in ("NOTSET", "VALID"):
        raise InputError(f"The operator Conv has auto_pad={auto_pad}, which is not read.")
    convolution = getattr(functional, f"conv{x.ndim - 2}d")
    return convolution(
        functional.pad(x, _padding(pads)), weight, bias, strides, 0, dilations, group
    )


def _pool(kind: str) -> Callable[..., Tensor]:
    def pooled(
        x: Tensor,
        kernel_shape: Any,
        strides: Any = 1,
        pads: Any = (),
        auto_pad: str = "NOTSET",
        ceil_mode: int = 0,
        count_include_pad: int = 0,
        dilations: Any = 1,
        storage_order: int = 0,
    ) -> Tensor:
        if auto_pad not in ("NOTSET", "VALID") or ceil_mode or max(_ints(dilations)) > 1:
            raise InputError("Pooling with auto_pad, ceil_mode or dilations is not read.")
        pool, padding = getattr(functional, f"{kind}_pool{x.ndim - 2}d"), _padding(pads)
        if not any(padding):
            return pool(x, kernel_shape, strides)
        filled = functional.pad(x, padding, value=-math.inf if kind == "max" else 0)
        if kind == "max" or count_include_pad:
            return pool(filled, kernel_shape, strides)
        inside = functional.pad(torch.ones_like(x), padding)
        return pool(filled, kernel_shape, strides) / pool(inside, kernel_shape, strides)

    return pooled


def _padding(pads: Any) -> list[int]:
    """From all starts and then all ends, to a pair for each axis from the last."""
    return _ints(np.reshape(pads, (2, -1)).T[::-1])


def _batch_norm(
    x: Tensor,
    scale: Tensor,
    bias: Tensor,
    mean: Tensor,
    variance: Tensor,
    epsilon: float = 1e-5,
    momentum: float = 0,
    training_mode: int = 0,
) -> Tensor:
    if training_mode:
        raise InputError(
            "The operator BatchNormalization is in training mode. Export it in eval()."
        )
    return functional.batch_norm(x, mean, variance, scale, bias, eps=epsilon)


def _layer_norm(
    x: Tensor,
    scale: Tensor,
    bias: Tensor | None = None,
    axis: int = -1,
    epsilon: float = 1e-5,
    stash_type: int = 1,
) -> Tensor:
    return functional.layer_norm(x, x.shape[axis:], eps=epsilon) * scale + (
        0 if bias is None else bias
    )


def _reshape(x: Any, shape: Any, allowzero: int = 0) -> Any:
    return x.reshape([it if it or allowzero else x.shape[at] for at, it in enumerate(_ints(shape))])


def _unsqueeze(x: Any, given: Any = None, axes: Any = None) -> Any:
    return x.reshape(np.expand_dims(np.broadcast_to(0, x.shape), _ints(axes or given)).shape)


def _squeeze(x: Any, given: Any = None, axes: Any = None) -> Any:
    chosen = None if axes is None and given is None else tuple(_ints(axes or given))
    return x.reshape(np.broadcast_to(0, x.shape).squeeze(chosen).shape)


def _slice(x: Any, starts: Any, ends: Any, axes: Any = None, steps: Any = None) -> Any:
    at, count = [slice(None)] * x.ndim, len(_ints(starts))
    axes, steps = range(count) if axes is None else axes, [1] * count if steps is None else steps
    for axis, *own in zip(*map(_ints, (axes, starts, ends, steps)), strict=True):
        at[axis] = slice(*own)
    return x[tuple(at)]


def _gather(x: Any, indices: Any, axis: int = 0) -> Any:
    if not isinstance(x, Tensor):
        return np.asarray(np.take(x, indices, axis))
    return x[(*[slice(None)] * (axis % x.ndim), np.asarray(indices).tolist())]


def _split(
    x: Tensor, sizes: Any = None, axis: int = 0, split: Any = None, num_outputs: int = 0
) -> tuple[Tensor, ...]:
    if num_outputs:
        return x.chunk(num_outputs, axis)
    if split is None and sizes is None:
        raise InputError("The operator Split has no sizes, and such a one is not read.")
    return x.split(_ints(split or sizes), axis)


def _reduction(function: Callable[..., Tensor]) -> Callable[..., Tensor]:
    def reduced(
        x: Tensor,
        given: Any = None,
        axes: Any = None,
        keepdims: int = 1,
        noop_with_empty_axes: int = 0,
    ) -> Tensor:
        chosen = _ints(axes or ([] if given is None else given))
        return (
            x
            if noop_with_empty_axes and not chosen
            else function(x, chosen or [*range(x.ndim)], bool(keepdims))
        )

    return reduced


def _cast(x: Any, to: int, saturate: int = 1) -> Any:
    if to in TYPES:
        return torch.as_tensor(x).to(TYPES[to])
    if isinstance(x, Tensor):
        raise InputError("The operator Cast makes floats into another type, which is not read.")
    return x


def _constant(
    value: Any = None, value_float: Any = None, value_int: Any = None, value_ints: Any = None
) -> Any:
    if value_float is not None:
        return torch.tensor(value_float)
    return np.array(value_ints if value_int is None else value_int) if value is None else value


def _concat(*parts: Any, axis: int) -> Any:
    return torch.cat(parts, axis) if isinstance(parts[0], Tensor) else np.concatenate(parts, axis)


OPERATORS: dict[str, Callable[..., Any]] = {
    "Add": _arithmetic(operator.add),
    "Sub": _arithmetic(operator.sub),
    "Mul": _arithmetic(operator.mul),
    "Div": _arithmetic(operator.truediv),
    "Pow": _arithmetic(operator.pow),
    "MatMul": _arithmetic(operator.matmul),
    "Max": lambda *parts: functools.reduce(torch.maximum, parts),
    "Min": lambda *parts: functools.reduce(torch.minimum, parts),
    "Gemm": _gemm,
    "Conv": _conv,
    "BatchNormalization": _batch_norm,
    "LayerNormalization": _layer_norm,
    **{
        name: _plain(getattr(torch, name.lower()))
        for name in (
            "Abs",
            "Cos",
            "Erf",
            "Exp",
            "Log",
            "Neg",
            "Reciprocal",
            "Relu",
            "Sigmoid",
            "Sin",
            "Sqrt",
            "Tanh",
        )
    },
    "Softplus": _plain(functional.softplus),
    "LeakyRelu": lambda x, alpha=0.01: functional.leaky_relu(x, alpha),
    "Elu": lambda x, alpha=1.0: functional.elu(x, alpha),
    "Gelu": lambda x, approximate="none": functional.gelu(x, approximate=approximate),
    "Clip": lambda x, min=None, max=None: x if min is max is None else x.clamp(min, max),
    "ReduceMean": _reduction(torch.mean),
    "ReduceSum": _reduction(torch.sum),
    "ReduceMax": _reduction(torch.amax),
    "AveragePool": _pool("avg"),
    "MaxPool": _pool("max"),
    "Mod": _arithmetic(operator.mod),
    "GlobalAveragePool": lambda x: x.mean([*range(2, x.ndim)], keepdim=True),
    "Identity": lambda x: x,
    "Dropout": lambda x, ratio=None, training=None, seed=None: x,
    "Cast": _cast,
    "Constant": _constant,
    "Shape": lambda x, start=0, end=None: np.array(x.shape[start:end]),
    "Reshape": _reshape,
    "Flatten": lambda x, axis=1: x.reshape(math.prod(x.shape[:axis]), -1),
    "Transpose": lambda x, perm=None: x.permute(perm or [*range(x.ndim)][::-1]),
    "Expand": lambda x, shape: x.expand(np.broadcast_shapes(x.shape, tuple(_ints(shape)))),
    "Unsqueeze": _unsqueeze,
    "Squeeze": _squeeze,
    "Slice": _slice,
    "Gather": _gather,
    "Split": _split,
    "Concat": _concat,
}
