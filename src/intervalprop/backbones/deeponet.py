"""The deep operator network (Lu et al., 2021)."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from intervalprop.backbones.backbone import Backbone, Sizes
from intervalprop.backbones.network import Network
from intervalprop.errors import InputError


class DeepONet(Backbone):
    """Outputs are inner products of a branch, on the inputs, and a trunk, on the coordinates.

    Args:
        branch: The width of each hidden layer of the branch.
        trunk: The width of each hidden layer of the trunk.
        features: The length of the inner product.
        frequencies: The most sines and cosines of each coordinate that the trunk also receives.
        activation: SiLU by default.
    """

    takes_coordinates = True
    wavenumbers: Tensor

    def __init__(
        self,
        branch: Sequence[int] = (64, 64, 64, 64),
        trunk: Sequence[int] = (64, 64, 64, 64),
        features: int = 64,
        frequencies: int = 4,
        activation: nn.Module | None = None,
    ) -> None:
        super().__init__(activation)
        self.branch, self.trunk = list(branch), list(trunk)
        self.features, self.frequencies = features, frequencies

    def build(self, sizes: Sizes) -> None:
        if not sizes.resolution:
            raise InputError("A DeepONet needs outputs on a mesh. For scalar outputs use an MLP.")
        features = self.features * (2 if sizes.paired else 1)
        self.branch_net = self._stack([sizes.inputs, *self.branch, features])
        if sizes.paired:
            self.branch_net.append(_PairHead(self.features))
        encoded = len(sizes.resolution) * (1 + 2 * self.frequencies)
        # A wave with fewer than six mesh points a period would be arbitrary between them.
        k = torch.arange(1, self.frequencies + 1)
        resolved = 3 * k <= torch.tensor(sizes.resolution)[:, None] - 1
        self.register_buffer("wavenumbers", k * resolved * (math.pi / 2))
        self.trunk_net = self._stack([encoded, *self.trunk, sizes.channels * self.features])

    def at(self, coordinates: Tensor) -> Network:
        basis = self.trunk_net(self._encode(coordinates))
        return Network(self.branch_net, basis.view(-1, self.features))

    def _encode(self, coordinates: Tensor) -> Tensor:
        angles = (coordinates[..., None] * self.wavenumbers).flatten(1)
        return torch.cat([coordinates, angles.sin(), angles.cos()], dim=1)


class _PairHead(nn.Module):
    """The naive head: a dense layer on the products of the trunk with each half of the branch.

    Its weights commute with the trunk, so they mix the two halves before the inner product.
    """

    def __init__(self, features: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.eye(2)[..., None].repeat(1, 1, features))

    def forward(self, halves: Tensor) -> Tensor:
        return (halves.unflatten(1, (1, 2, -1)) * self.weight).sum(2).flatten(1)
