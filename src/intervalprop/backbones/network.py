"""The one form of network that every bound engine reads, and the activations it may hold."""

from dataclasses import dataclass
from functools import partial

import torch
from jaxtyping import Float, Int
from torch import Tensor, nn

from intervalprop.errors import InputError
from intervalprop.interval import Interval

# SiLU falls until this argument and rises after it.
SILU_ARGMIN = -1.2784645427610737


@dataclass(frozen=True, eq=False)
class Network:
    """`layers(x) @ readout.T`.

    For a DeepONet, `layers` is the branch and `readout` is the trunk at the query points: it is
    not uncertain, so it is evaluated once. An MLP has no readout.
    """

    layers: nn.Sequential
    readout: Float[Tensor, "outputs features"] | None = None

    def __call__(self, x: Float[Tensor, "*batch inputs"]) -> Float[Tensor, "*batch outputs"]:
        """The layers get one row for each point, as a convolution or a BatchNorm expects."""
        found = self.read(self.layers(x.reshape(-1, x.shape[-1])))
        return found.reshape(*x.shape[:-1], found.shape[-1])

    def read(self, features: Float[Tensor, "*batch features"]) -> Float[Tensor, "*batch outputs"]:
        return features if self.readout is None else features @ self.readout.T

    def after(self, layer: nn.Linear) -> "Network":
        return Network(nn.Sequential(layer, *self._parts), self.readout)

    def like(self, x: Tensor) -> "Network":
        """On its device and in its type. The network itself is left as it is."""
        own = dict(self.layers.named_parameters()) | dict(self.layers.named_buffers())
        floats = {name: it for name, it in own.items() if it.is_floating_point()}
        if all((it.dtype, it.device) == (x.dtype, x.device) for it in floats.values()):
            return self
        state = {k: it.to(x) if k in floats else it.to(x.device) for k, it in own.items()}
        readout = None if self.readout is None else self.readout.to(x)
        return Network(nn.Sequential(_Called(self.layers, state)), readout)

    @property
    def _parts(self) -> list[nn.Module]:
        return [*self.layers] if is_plain(self.layers) else [self.layers]

    def select(self, outputs: Int[Tensor, " chosen"]) -> "Network":
        """The network of the given outputs alone."""
        if self.readout is not None:
            return Network(self.layers, self.readout[outputs])
        if type(last := self._parts[-1]) is nn.Linear and is_unhooked(last):
            picked = nn.functional.one_hot(outputs, last.out_features)
            return Network(self.layers, picked.to(last.weight))
        return Network(nn.Sequential(*self._parts, _Columns(outputs)))

    def one_output(
        self, x: Float[Tensor, "rows inputs"], output: Int[Tensor, " rows"]
    ) -> Float[Tensor, " rows"]:
        """`self(x)[i, output[i]]` for each row `i`, without computing the other outputs."""
        features = self.layers(x)
        if self.readout is None:
            return features.gather(1, output[:, None])[:, 0]
        return (features * self.readout[output]).sum(1)


class _Called(nn.Module):
    def __init__(self, layers: nn.Module, state: dict[str, Tensor]) -> None:
        super().__init__()
        self.call = partial(torch.func.functional_call, layers, state)

    def forward(self, x: Tensor) -> Tensor:
        return self.call(x)


class _Columns(nn.Module):
    def __init__(self, chosen: Int[Tensor, " chosen"]) -> None:
        super().__init__()
        self.chosen = chosen

    def forward(self, x: Tensor) -> Tensor:
        return x[:, self.chosen]


def is_plain(layers: nn.Module) -> bool:
    """Whether it does nothing but call one layer after another."""
    in_turn = isinstance(layers, nn.Sequential) and type(layers).forward is nn.Sequential.forward
    return in_turn and is_unhooked(layers)


def is_unhooked(layer: nn.Module) -> bool:
    return not (layer._forward_hooks or layer._forward_pre_hooks or "forward" in vars(layer))


def image(activation: nn.Module, box: Interval) -> Interval:
    """The range of `activation` over `box`. A subclass may compute anything, so it is refused."""
    kind = type(activation)
    if kind is nn.ReLU:
        return box.map(torch.relu)
    if kind is nn.Tanh:
        return box.map(torch.tanh)
    if kind is nn.LeakyReLU and 0 <= (slope := vars(activation)["negative_slope"]) <= 1:
        return box.map(lambda end: nn.functional.leaky_relu(end, slope))
    if kind is nn.SiLU:
        ends = box.map(nn.functional.silu)
        lowest = box.lower.clamp(min=SILU_ARGMIN).minimum(box.upper)
        return Interval(nn.functional.silu(lowest), ends.lower.maximum(ends.upper))
    raise unsupported(activation)


def unsupported(layer: nn.Module) -> InputError:
    name = type(layer).__name__ if [*layer.children()] else repr(layer)
    return InputError(
        f"No bound rule for the layer {name}. Use Linear layers with ReLU, Tanh, SiLU or "
        "LeakyReLU (slope from 0 to 1)."
    )
