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

    def select(self, outputs: Tensor) -> "Network":
        """The network of the given outputs alone."""
        if self.readout is not None:
            return Network(self.layers, self.readout[outputs])
        last = self.layers[-1].weight
        assert isinstance(last, Tensor)
        return Network(self.layers, nn.functional.one_hot(outputs, len(last)).to(last))

    def one_output(self, x: Tensor, output: Tensor) -> Tensor:
        """`self(x)[i, output[i]]` for each row `i`, without computing the other outputs."""
        features = self.layers(x)
        if self.readout is None:
            return features.gather(1, output[:, None])[:, 0]
        return (features * self.readout[output]).sum(1)
