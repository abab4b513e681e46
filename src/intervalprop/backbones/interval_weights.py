"""Interval neural networks: layers whose weights and biases are intervals."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from intervalprop.backbones.backbone import Sizes
from intervalprop.backbones.deeponet import DeepONet
from intervalprop.backbones.mlp import MLP
from intervalprop.backbones.network import Network, image
from intervalprop.interval import Interval

# Radii start near zero, since each layer multiplies the width that it receives.
_WEIGHT_SPREAD, _BIAS_SPREAD = -9.0, -5.0


class IntervalParameter(nn.Module):
    """A centre and a softplus radius, so that no update can cross the ends."""

    def __init__(self, centre: Tensor, spread: float) -> None:
        super().__init__()
        self.centre = nn.Parameter(centre.detach().clone())
        self.spread = nn.Parameter(torch.full_like(centre, spread))

    def forward(self) -> Interval:
        return Interval.around(self.centre, nn.functional.softplus(self.spread))


class IntervalLinear(nn.Module):
    """The exact range of `x W + b`, by a cheaper formula if `x` is known to be non-negative."""

    def __init__(self, start: nn.Linear, non_negative: bool = False) -> None:
        super().__init__()
        self.weight = IntervalParameter(start.weight.T.contiguous(), _WEIGHT_SPREAD)
        self.bias = IntervalParameter(start.bias, _BIAS_SPREAD)
        self.non_negative = non_negative

    def forward(self, x: Interval) -> Interval:
        w = self.weight()
        if not self.non_negative:
            return x @ w + self.bias()
        lower = x.lower @ w.lower.clamp(min=0) + x.upper @ w.lower.clamp(max=0)
        upper = x.upper @ w.upper.clamp(min=0) + x.lower @ w.upper.clamp(max=0)
        return Interval(lower, upper) + self.bias()


class IntervalActivation(nn.Module):
    def __init__(self, activation: nn.Module) -> None:
        super().__init__()
        self.activation = activation

    def forward(self, x: Interval) -> Interval:
        return image(self.activation, x)


class IntervalHead(nn.Module):
    """The interval product of branch and trunk, then an interval dense layer for each channel.

    Interval products are associative, so the dense weights multiply the branch first, and the sum
    over features is a matrix product: nothing of size `[boxes, points, features]` is built.
    """

    def __init__(self, channels: int, features: int) -> None:
        super().__init__()
        self.weight = IntervalParameter(torch.ones(channels, features), _WEIGHT_SPREAD)
        self.bias = IntervalParameter(torch.zeros(channels), _WEIGHT_SPREAD)

    def forward(self, branch: Interval, trunk: Interval | Tensor) -> Interval:
        """`branch` is `[boxes, features]` and `trunk` is `[channels, features, points]`."""
        weight = self.weight()
        channels = (((branch * weight[c]) @ trunk[c])[..., None] for c in range(len(weight)))
        return (Interval.cat(channels, dim=2) + self.bias()).map(lambda end: end.flatten(1))


class _HeadAt(nn.Module):
    """The head with its trunk fixed, which makes it the last layer of a chain."""

    def __init__(self, head: IntervalHead, trunk: Interval | Tensor) -> None:
        super().__init__()
        self.head, self.trunk = head, trunk

    def forward(self, branch: Interval) -> Interval:
        return self.head(branch, self.trunk)


@torch.no_grad()
def _with_interval_weights(layers: nn.Sequential) -> nn.Sequential:
    """The same architecture with interval weights, which start so that boxes do not grow.

    A random dense layer widens a box several times over, and training then settles for a few
    features rather than undo that. So square layers start as the identity, behind a first layer
    whose units are active.
    """
    first, *others = (layer for layer in layers if isinstance(layer, nn.Linear))
    if others:
        first.bias.add_(1.0)
    for dense in others:
        if dense.in_features == dense.out_features:
            nn.init.eye_(dense.weight)
            nn.init.zeros_(dense.bias)
    converted: list[nn.Module] = []
    for before, layer in zip([None, *layers], layers, strict=False):
        if isinstance(layer, nn.Linear):
            converted.append(IntervalLinear(layer, non_negative=type(before) is nn.ReLU))
        else:
            converted.append(IntervalActivation(layer))
    return nn.Sequential(*converted)


class IntervalMLP(MLP):
    """An MLP with interval weights and biases."""

    def build(self, sizes: Sizes) -> None:
        super().build(sizes)
        self.layers = _with_interval_weights(self.layers)


class IntervalDeepONet(DeepONet):
    """A DeepONet with interval weights and biases in its branch and head.

    Args:
        branch: The width of each hidden layer of the branch.
        trunk: The width of each hidden layer of the trunk.
        features: The length of the inner product.
        frequencies: The most sines and cosines of each coordinate that the trunk also receives.
        activation: SiLU by default.
        interval_trunk: Whether the trunk has interval weights too.
    """

    def __init__(
        self,
        branch: Sequence[int] = (64, 64, 64, 64),
        trunk: Sequence[int] = (64, 64, 64, 64),
        features: int = 64,
        frequencies: int = 4,
        activation: nn.Module | None = None,
        interval_trunk: bool = False,
    ) -> None:
        super().__init__(branch, trunk, features, frequencies, activation)
        self.interval_trunk = interval_trunk

    def build(self, sizes: Sizes) -> None:
        super().build(sizes)
        self.branch_net = _with_interval_weights(self.branch_net)
        if self.interval_trunk:
            self.trunk_net = _with_interval_weights(self.trunk_net)
        self.head = IntervalHead(sizes.channels, self.features)

    def at(self, coordinates: Tensor) -> Network:
        def by_channel(basis: Tensor) -> Tensor:
            return basis.unflatten(1, (-1, self.features)).permute(1, 2, 0)

        encoded = self._encode(coordinates)
        if self.interval_trunk:
            trunk = self.trunk_net(Interval.point(encoded)).map(by_channel)
        else:
            trunk = by_channel(self.trunk_net(encoded))
        return Network(nn.Sequential(*self.branch_net, _HeadAt(self.head, trunk)))
