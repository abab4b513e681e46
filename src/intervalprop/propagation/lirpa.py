"""The auto_LiRPA library as a bound engine."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any, Literal, cast, get_args

import torch
from torch import Tensor, nn

from intervalprop.backbones.network import Network
from intervalprop.errors import InputError
from intervalprop.interval import Interval
from intervalprop.propagation.chain import (
    Affine,
    Chain,
    full_precision,
    negative_slope,
    working_dtype,
)
from intervalprop.propagation.engine import Engine
from intervalprop.propagation.lirpa_compat import import_lirpa

Method = Literal["IBP", "CROWN", "CROWN-IBP", "alpha-CROWN"]

_METHODS = get_args(Method)
_COEFFICIENTS_PER_CALL = 1 << 21
_LOCK = threading.Lock()


@dataclass(frozen=True)
class AutoLiRPA(Engine):
    """Bounds from auto_LiRPA, on the branch alone, with the readout passed as its `C`.

    Two things differ from calling the library with its defaults. Consecutive linear layers are
    merged first. Its sparse intermediate bounds are off, because with them the bounds of a box
    depend on the other boxes of the batch.

    Tanh and SiLU are accepted under `IBP` alone: on wide boxes the linear relaxations of some
    releases cut through them.

    Args:
        method: The library's method; by default that of the engine it replaces, or else CROWN.
            `alpha-CROWN` optimises each bound, and cannot be trained through.
    """

    method: Method | None = None

    @property
    def algorithm(self) -> str:
        return self.method or "CROWN"

    def replacing(self, other: Engine) -> Engine:
        if self.method or (inherited := other.algorithm.removesuffix("-unfolded")) not in _METHODS:
            return self
        return AutoLiRPA(cast(Method, inherited))

    def __post_init__(self) -> None:
        if self.algorithm not in _METHODS:
            raise InputError(
                f"auto_LiRPA has no method {self.method!r} here; choose one of "
                f"{', '.join(_METHODS)}."
            )

    def __call__(self, network: Network, box: Interval) -> Interval:
        import_lirpa()
        dtype = working_dtype(network, box)
        with full_precision(box):
            chain = Chain.of(Network(network.layers), dtype)
            self._check(network, chain)
            affines = chain.merged()
            readout = None if network.readout is None else network.readout.to(dtype)
            # The library asserts on NaN or loses it, so it is given zeros in its place.
            finite = (box.lower.isfinite() & box.upper.isfinite()).all(1, keepdim=True)
            for parameter in network.layers.parameters():
                finite = finite & parameter.isfinite().all()
            box = box.to(dtype).map(lambda end: end.where(finite, 0))
            grad = torch.is_grad_enabled()
            if self.method == "alpha-CROWN":
                # It runs backward passes of its own, which must not reach the caller's tensors.
                affines, box = [it.map(Tensor.detach) for it in affines], box.map(Tensor.detach)
                readout, grad = None if readout is None else readout.detach(), True
            with library_settings(dtype, grad):
                bounds = self._bound_in_chunks(affines, chain.activations, readout, box)
            if readout is not None:
                finite = finite & readout.isfinite().all(1)
            return bounds.map(lambda end: end.where(finite, torch.nan))

    def _check(self, network: Network, chain: Chain) -> None:
        for layer in chain.activations:
            if self.method != "IBP" and type(layer) not in (nn.ReLU, nn.LeakyReLU):
                raise InputError(
                    f"auto_LiRPA's {self.algorithm} does not bound {layer!r} soundly on wide "
                    "boxes. Use ReLU or LeakyReLU, or intervalprop's own CROWN engine."
                )
        tensors = [*network.layers.parameters(), network.readout]
        trainable = any(tensor is not None and tensor.requires_grad for tensor in tensors)
        if self.method == "alpha-CROWN" and trainable and torch.is_grad_enabled():
            raise InputError(
                "alpha-CROWN gives no gradients to train with. Train with CROWN, CROWN-IBP or "
                "IBP, and use alpha-CROWN for inference, under torch.no_grad()."
            )

    def _bound_in_chunks(
        self,
        affines: list[Affine],
        activations: list[nn.Module],
        readout: Tensor | None,
        box: Interval,
    ) -> Interval:
        sizes = (affines[0].weight.shape[1], *(len(affine.weight) for affine in affines))
        kinds: Any = tuple((type(layer), negative_slope(layer)) for layer in activations)
        module = _traced(sizes, kinds, self.algorithm, box.lower.dtype, box.lower.device)
        _lend_weights(module, affines)

        rows = max(1, _COEFFICIENTS_PER_CALL // max(sizes))
        readouts = [None] if readout is None else readout.split(rows)
        rows = max(*sizes, 0 if readout is None else len(readout))
        parts = box.split(max(1, _COEFFICIENTS_PER_CALL // (rows * max(sizes))))
        return Interval.cat(
            Interval.cat((self._bound(module, part, c) for c in readouts), dim=1) for part in parts
        )

    def _bound(self, module: Any, box: Interval, readout: Tensor | None) -> Interval:
        lirpa = import_lirpa()
        box = box.map(Tensor.clone)  # An ordinary tensor, even if made in inference mode.
        region = lirpa.PerturbationLpNorm(norm=float("inf"), x_L=box.lower, x_U=box.upper)
        x = lirpa.BoundedTensor(box.centre, region)
        c = None if readout is None else readout.nan_to_num(0, 0, 0).repeat(len(box), 1, 1)
        bounds = Interval(*module.compute_bounds(x=(x,), C=c, method=self.algorithm))
        return bounds.map(Tensor.detach) if self.method == "alpha-CROWN" else bounds


@contextmanager
def library_settings(dtype: torch.dtype, grad: bool) -> Iterator[None]:
    """What a call to the library needs.

    Its graph holds the state of one call at a time. It traces and differentiates, which inference
    mode forbids. It makes some tensors in the default type.
    """
    with _LOCK, torch.inference_mode(False), torch.set_grad_enabled(grad):
        default = torch.get_default_dtype()
        torch.set_default_dtype(dtype)
        try:
            yield
        finally:
            torch.set_default_dtype(default)


@lru_cache(maxsize=8)
def _traced(
    sizes: tuple[int, ...],
    activations: tuple[tuple[type[nn.Module], float], ...],
    method: str,
    dtype: torch.dtype,
    device: torch.device,
) -> Any:
    """The library's graph of an architecture, with placeholders for weights.

    It never sees the caller's parameters, whose `requires_grad` it would overwrite.
    """
    layers = nn.Sequential()
    for index, (inputs, outputs) in enumerate(pairwise(sizes)):
        if index:
            kind, leak = activations[index - 1]
            layers.append(nn.LeakyReLU(leak) if kind is nn.LeakyReLU else kind())
        layers.append(nn.utils.skip_init(nn.Linear, inputs, outputs, dtype=dtype, device=device))
    for index, parameter in enumerate(layers.parameters()):
        nn.init.constant_(parameter, 1 / (index + 2))
    example = torch.zeros(1, sizes[0], dtype=dtype, device=device)
    options = {
        "sparse_intermediate_bounds": False,
        # Release 0.3 would keep one call's unstable neurons for the next.
        "sparse_features_alpha": False,
        "sparse_spec_alpha": False,
        # Stopping early would tie a box to its batch, and prints a line each time.
        "optimize_bound_args": {"iteration": 20, "early_stop_patience": 20},
    }
    with warnings.catch_warnings(action="ignore"):
        return import_lirpa().BoundedModule(layers, example, bound_opts=options, device=device)


def _lend_weights(module: Any, affines: list[Affine]) -> None:
    """Put finite copies of the weights in the graph; gradients flow on to the originals."""
    weights: dict[str, Tensor] = {}
    for index, affine in enumerate(affines):
        bias = affine.weight.new_zeros(len(affine.weight)) if affine.bias is None else affine.bias
        weights |= {f"{2 * index}.weight": affine.weight, f"{2 * index}.bias": bias}
    for node in module.children():
        if "param" in node._parameters:
            node._parameters["param"] = weights.pop(node.ori_name).nan_to_num(0, 0, 0)
    if weights:
        raise RuntimeError(f"auto_LiRPA's graph has no place for {sorted(weights)}.")
