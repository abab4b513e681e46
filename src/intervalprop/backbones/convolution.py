"""A residual convolutional network, for input fields that share the outputs' grid."""

from collections.abc import Callable, Sequence

import torch
from jaxtyping import Float
from torch import Tensor, nn

from intervalprop.backbones.backbone import Backbone, Sizes
from intervalprop.backbones.grid import Grid
from intervalprop.backbones.network import Network
from intervalprop.errors import InputError, require_count

_CONVOLUTIONS = {1: torch.conv1d, 2: torch.conv2d, 3: torch.conv3d}


class ConvNet(Backbone):
    """Each point sees its neighbours, and through ever wider steps the whole grid.

    It reads the input fields as they are, so its response to a rough field is a local one.

    Args:
        width: The channels of each hidden layer.
        depth: The number of hidden layers.
        activation: SiLU by default.
    """

    takes_grid = True

    def __init__(
        self, width: int = 16, depth: int = 6, activation: nn.Module | None = None
    ) -> None:
        super().__init__(activation)
        require_count("A ConvNet's width", width)
        require_count("A ConvNet's depth", depth)
        self.width, self.depth = width, depth

    def build(self, sizes: Sizes) -> None:
        if sizes.grid is None:
            raise InputError(
                "A ConvNet needs outputs on a grid, and an input with a value at each of its "
                "points. For other data use a DeepONet or an MLP."
            )
        copies = 1 + sizes.paired
        layers = dense_layers(sizes.grid, copies, sizes.channels, self.width, self.depth)
        self.layers = nn.Sequential(_Convolutions(sizes.grid, copies, layers, self.activation))

    def at(self, coordinates: Tensor) -> Network:
        return Network(self.layers)


class _Convolutions(nn.Module):
    def __init__(
        self, grid: Grid, copies: int, layers: list[nn.Linear], activation: nn.Module
    ) -> None:
        super().__init__()
        self.grid, self.copies, self.activation = grid, copies, activation
        self.weights = nn.ParameterList(it.weight for it in layers)
        self.biases = nn.ParameterList(it.bias for it in layers)

    def forward(self, x: Tensor) -> Tensor:
        copies = x.unflatten(1, (self.copies, -1))
        found = convolved(self.grid, copies, [*self.weights], [*self.biases], self.activation)
        return found.unflatten(1, (self.copies, -1)).transpose(2, 3).flatten(1)


def dense_layers(grid: Grid, copies: int, channels: int, width: int, depth: int) -> list[nn.Linear]:
    """Fresh weights for `convolved`. They are matrices, which SOAP can precondition."""
    taps, planes = 3 ** len(grid.shape), copies * grid.planes + len(grid.shape) + 1
    hidden = [nn.Linear(width * taps, width) for _ in range(depth)]
    return [nn.Linear(planes * taps, width), *hidden, nn.Linear(width, copies * channels)]


def convolved(
    grid: Grid,
    x: Float[Tensor, "rows copies inputs"],
    weights: Sequence[Tensor],
    biases: Sequence[Tensor],
    activation: Callable[[Tensor], Tensor],
) -> Float[Tensor, "rows planes points"]:
    """The hidden layers' steps grow evenly on a log scale to a third of each axis, but the last."""
    dim, hidden = len(grid.shape), len(weights) - 2

    def layer(index: int, image: Tensor, reach: float) -> Tensor:
        kernel = weights[index].unflatten(1, (-1, *[3] * dim))
        steps = [max(1, round((lines / 3) ** reach)) for lines in grid.shape]
        return _CONVOLUTIONS[dim](image, kernel, biases[index], 1, steps, steps)

    image = layer(0, grid.image(x), 0)
    for index in range(1, hidden + 1):
        reach = (index - 1) / max(1, hidden - 2) if index < hidden else 0
        image = image + layer(index, activation(image), reach)
    return weights[-1] @ grid.at_points(image) + biases[-1][:, None]
