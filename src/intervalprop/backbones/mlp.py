"""The multilayer perceptron."""

from collections.abc import Sequence

from torch import Tensor, nn

from intervalprop.backbones.backbone import Backbone, Sizes
from intervalprop.backbones.network import Network


class MLP(Backbone):
    """A dense network with one output unit for each output value.

    Args:
        hidden: The width of each hidden layer.
        activation: SiLU by default.
        gain: Multiplies the initial hidden weights. Above 1, the network starts with sharper bends.
    """

    def __init__(
        self,
        hidden: Sequence[int] = (64, 64, 64),
        activation: nn.Module | None = None,
        gain: float = 1.0,
    ) -> None:
        super().__init__(activation)
        self.hidden, self.gain = list(hidden), gain

    def build(self, sizes: Sizes) -> None:
        outputs = sizes.points * sizes.channels * (2 if sizes.paired else 1)
        self.layers = self._stack([sizes.inputs, *self.hidden, outputs])
        for layer in list(self.layers)[:-1]:
            if isinstance(layer, nn.Linear):
                layer.weight.data *= self.gain

    def at(self, coordinates: Tensor) -> Network:
        return Network(self.layers)
