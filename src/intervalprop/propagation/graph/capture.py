"""The function that really runs, with its hooks and its own `forward`, as a `Graph`.

torch records the operators of one call. Each must be an activation or affine in all that depends
on the input. An affine one needs no rule of its own: it is applied to every unit vector.
"""

import operator
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor, fx, nn
from torch._decomp import get_decompositions
from torch.fx.experimental.proxy_tensor import make_fx
from torch.utils._pytree import tree_leaves, tree_map

from intervalprop.errors import InputError
from intervalprop.propagation.crown.enclosure import ROUNDOFF
from intervalprop.propagation.graph.layers import Graph, Layer, Sum

# A layer is held as dense matrices of so many entries at most.
_MOST_ENTRIES = 1 << 25
# Generous for the exponential and the division, which a tanh stands in for.
_SIGMOID_ROUNDINGS = 16
_aten = torch.ops.aten
_DECOMPOSED = [
    _aten.native_batch_norm,
    _aten._native_batch_norm_legit_no_training,
    _aten._native_batch_norm_legit,
    _aten.cudnn_batch_norm,
]

_MOVING = {
    *("alias", "clone", "copy", "detach", "_to_copy"),
    *(
        "expand",
        "permute",
        "repeat",
        "squeeze",
        "t",
        "transpose",
        "unsqueeze",
        "view",
        "_unsafe_view",
    ),
    *("gather", "index", "index_select", "select", "select_scatter", "slice", "slice_scatter"),
    *("cat", "flip", "roll", "split", "split_with_sizes", "stack", "unbind"),
    *(
        f"{it}{dim}d"
        for it in ("reflection_pad", "replication_pad", "upsample_nearest")
        for dim in "123"
    ),
    "constant_pad_nd",
}
_SUMMING = ["avg_pool2d", "avg_pool3d", "_adaptive_avg_pool2d", "cumsum", "mean", "sum"]
# By operator: the arguments that are multiplied, of which one alone may depend on the input.
_PRODUCTS = {"mul": (0, 1), "div": (0, 1), "mm": (0, 1), "bmm": (0, 1), "mv": (0, 1)}
_PRODUCTS |= {"addmm": (1, 2), "convolution": (0, 1)}
# Each with the operator that gives its terms' sizes.
_SIGNED: dict[str, Callable[..., Tensor]] = {"add": torch.add, "sub": torch.add, "neg": torch.clone}
_LIKE = ["zeros_like", "ones_like", "full_like", "empty_like", "new_zeros", "new_ones", "new_full"]
_CURVES: dict[str, Callable[..., nn.Module]] = {
    "relu": nn.ReLU,
    "leaky_relu": nn.LeakyReLU,
    "tanh": nn.Tanh,
    "silu": nn.SiLU,
    "gelu": nn.GELU,
}


class NoRuleError(InputError):
    """The network has an operator that cannot be certified."""

    def __init__(self, what: str) -> None:
        super().__init__(
            f"A certificate has no rule for {what}. It takes affine layers, skip connections, and "
            "ReLU, LeakyReLU, tanh, sigmoid, SiLU, GELU and softplus. Leave --certify out."
        )


class OperatorError(NoRuleError):
    """Its graph is fixed, so another library may have a rule."""


def _decompositions() -> Any:
    """Operators that are recorded as others."""

    def rsub(x: Tensor, other: Any, alpha: float = 1) -> Tensor:
        return -alpha * x + other

    return get_decompositions(_DECOMPOSED) | {_aten.rsub.Scalar: rsub, _aten.rsub.Tensor: rsub}


def capture(function: Callable[[Tensor], Tensor], example: Tensor) -> Graph:
    """`example` is one row of inputs, in the function's own type."""
    try:
        with warnings.catch_warnings(action="ignore"), torch.inference_mode(False), torch.no_grad():
            pure = torch.func.functionalize(lambda x: function(x.clone()))
            recorded = make_fx(pure, _decompositions())(example.clone())
    except RuntimeError as error:
        reason = str(error).splitlines()[0][:120]
        raise NoRuleError(f"code that leaves torch, or branches on a value ({reason})") from error
    recorded.graph.eliminate_dead_code()
    for node in recorded.graph.nodes:
        if torch.Tag.nondeterministic_seeded in getattr(node.target, "tags", ()):
            raise NoRuleError(f"the random operator {node.target}")
    with torch.no_grad():
        return _Reader(recorded, example.dtype).run(example)


@dataclass(frozen=True, eq=False)
class _Form:
    """A tensor as `constant + values[source] @ slopes[source]`, each `[sources, *shape]`."""

    constant: Tensor
    slopes: dict[int, Tensor]

    def flat(self, factor: float = 1.0) -> Sum:
        slopes = {k: factor * it.reshape(len(it), -1) for k, it in self.slopes.items()}
        return Sum(factor * self.constant.flatten(), slopes)


@dataclass(frozen=True, eq=False)
class _Value:
    """What depends on the input. `size` has every term at its size, rounded `roundings` times."""

    exact: _Form
    size: _Form
    roundings: int = 1
    gate_of: "_Value | None" = None


class _Reader(fx.Interpreter):
    def __init__(self, recorded: fx.GraphModule, dtype: torch.dtype) -> None:
        super().__init__(recorded)
        self.layers, self.dtype, self.extra_traceback = list[Layer](), dtype, False

    def placeholder(self, target: Any, args: Any, kwargs: Any) -> _Value:
        return self._source(super().placeholder(target, args, kwargs))

    def output(self, target: Any, args: Any, kwargs: Any) -> Graph:
        if not isinstance(args[0], _Value):
            raise NoRuleError("an output that does not depend on the inputs")
        self._activated(args[0], nn.Identity())
        return Graph(self.layers)

    def call_function(self, target: Any, args: Any, kwargs: Any) -> Any:
        if target is operator.getitem or not _values((args, kwargs)):
            return target(*args, **kwargs)
        name, first = target.__name__.split(".")[0], args[0]
        if name in _LIKE:
            return target(first.exact.constant.to(self.dtype), *args[1:], **kwargs)
        if name in _CURVES and 0 <= (args[1] if name == "leaky_relu" and args[1:] else 0) <= 1:
            return self._activated(first, _CURVES[name](*args[1:], **kwargs))
        if name == "sigmoid":
            inner = self._activated(_affine(torch.mul, (first, 0.5)), nn.Tanh())
            half = _affine(torch.mul, (inner, 0.5))
            return replace(
                _affine(torch.add, (half, 0.5), roundings=_SIGMOID_ROUNDINGS), gate_of=first
            )
        if name == "softplus" and (args[2] if args[2:] else 20) >= 20:
            beta = args[1] if args[1:] else 1
            inner = self._activated(_affine(torch.mul, (first, beta)), nn.Softplus())
            return _affine(torch.div, (inner, beta))
        if name == "mul" and len(both := _values(args)) == 2:
            for value, gate in (both, both[::-1]):
                if gate.gate_of is value:
                    return self._activated(value, nn.SiLU())
        return _affine(target, args, kwargs, _roundings(name, args, kwargs), _SIGNED.get(name))

    def _activated(self, value: _Value, curve: nn.Module) -> _Value:
        relative = ROUNDOFF * (value.roundings + 2)
        self.layers.append(
            Layer(value.exact.flat(), value.size.flat(relative / (1 - relative)), curve)
        )
        return value if isinstance(curve, nn.Identity) else self._source(value.exact.constant)

    def _source(self, like: Tensor) -> _Value:
        if like.numel() ** 2 > _MOST_ENTRIES:
            raise NoRuleError(f"a layer of {like.numel():,} values, which is too large")
        units = torch.eye(like.numel(), dtype=torch.float64, device=like.device)
        form = _Form(units.new_zeros(like.shape), {len(self.layers): units.view(-1, *like.shape)})
        return _Value(form, form)


def _values(tree: Any) -> list[_Value]:
    return [it for it in tree_leaves(tree) if isinstance(it, _Value)]


def _roundings(name: str, args: Any, kwargs: Any) -> int:
    """The most that one result of this operator goes through. It refuses any that is not affine."""
    if kwargs.get("dtype") not in (None, torch.float32, torch.float64):
        raise NoRuleError(f"values of the type {kwargs['dtype']}")
    if name in _MOVING or name in _SIGNED:
        return 2 * (name in _SIGNED or name == "_to_copy")
    if name in _SUMMING:
        return args[0].exact.constant.numel() + 1
    if name not in _PRODUCTS:
        raise OperatorError(f"the operator {name.removeprefix('native_')}")
    first, second = (args[it] for it in _PRODUCTS[name])
    if isinstance(second, _Value) and (isinstance(first, _Value) or name == "div"):
        raise OperatorError(f"the operator {name} of two values that both depend on the inputs")
    if name == "div" and kwargs.get("rounding_mode"):
        raise NoRuleError("the operator floor_divide")
    if name in ("mul", "div"):
        return 3
    factor = second.exact.constant if isinstance(second, _Value) else second
    return 4 + (
        factor.numel() // min(factor.shape[:2]) if name == "convolution" else max(factor.shape)
    )


def _affine(
    function: Callable[..., Any],
    args: Any,
    kwargs: dict[str, Any] | None = None,
    roundings: int = 2,
    of_sizes: Callable[..., Any] | None = None,
) -> Any:
    """A `_Value`, or a list of them from an operator that splits."""
    kwargs = {name: it for name, it in (kwargs or {}).items() if name != "dtype"}
    values, name = _values(args), getattr(function, "__name__", "").split(".")[0]

    def size(it: Any) -> Any:
        """Whole numbers are terms in arithmetic, and elsewhere they are axes and indices."""
        is_real = isinstance(it, float) or (isinstance(it, Tensor) and it.is_floating_point())
        is_whole = isinstance(it, int) or (isinstance(it, Tensor) and it.dtype != torch.bool)
        return abs(it) if is_real or (is_whole and name in (*_SIGNED, "mul", "div")) else it

    def form(sizes: bool) -> list[_Form]:
        own = tree_map(size, (args, kwargs)) if sizes else (args, kwargs)
        applied = (sizes and of_sizes) or function
        return _applied(applied, own, [it.size if sizes else it.exact for it in values])

    total = roundings + max(it.roundings for it in values)
    found = [_Value(*pair, total) for pair in zip(form(False), form(True), strict=True)]
    return found if name in ("split", "split_with_sizes", "unbind") else found[0]


def _applied(function: Callable[..., Any], arguments: Any, forms: list[_Form]) -> list[_Form]:
    """`forms` stand for the `_Value`s among the `arguments`, in their order."""

    def call(*tensors: Tensor) -> list[Tensor]:
        given = iter(tensors)

        def filled(it: Any) -> Any:
            if isinstance(it, _Value):
                return next(given).contiguous()
            return it.double() if isinstance(it, Tensor) and it.is_floating_point() else it

        args, kwargs = tree_map(filled, arguments)
        return tree_leaves(function(*args, **kwargs))

    constants, zeros = call(*(it.constant for it in forms)), [it.constant * 0 for it in forms]
    offsets, slopes = call(*zeros), [dict[int, Tensor]() for _ in constants]
    for source in sorted({key for it in forms for key in it.slopes}):
        units = [it.slopes.get(source, zero) for it, zero in zip(forms, zeros, strict=True)]
        axes = tuple(0 if source in it.slopes else None for it in forms)
        if (
            max(map(len, (it for it, axis in zip(units, axes, strict=True) if axis == 0)))
            * offsets[0].numel()
            > _MOST_ENTRIES
        ):
            raise NoRuleError(f"a layer of {offsets[0].numel():,} values, which is too large")
        with warnings.catch_warnings(action="ignore"):
            found = torch.vmap(call, axes)(*units)
        for own, image, offset in zip(slopes, found, offsets, strict=True):
            own[source] = image - offset
    return [_Form(*pair) for pair in zip(constants, slopes, strict=True)]
