"""The one form of network that every bound engine reads."""

from dataclasses import dataclass

from torch import Tensor, nn


@dataclass(frozen=True, eq=False)
class Network:
    """`layers(x) @ readout.T`, from `[batch, inputs]` to `[batch, outputs]`.

    For a DeepONet, `layers` is the branch and `readout`, `[outputs, features]`, is the trunk at
    the query points: it is not uncertain, so it is evaluated once. An MLP has no readout.
    """

    layers: nn.Sequential
    readout: Tensor | None = None

    def __call__(self, x: Tensor) -> Tensor:
        return self.read(self.layers(x))

    def read(self, features: Tensor) -> Tensor:
        return features if self.readout is None else features @ self.readout.T
