"""The interface of a bound engine."""

from abc import ABC, abstractmethod
from typing import ClassVar

from intervalprop.backbones.network import Network
from intervalprop.interval import Interval


class Engine(ABC):
    """A way to bound a network over boxes.

    An engine keeps each constructor argument in an attribute of the same name, which is how a
    checkpoint records it.
    """

    # Whether a linear layer can be put before the network, which is how a basis enters.
    takes_basis: ClassVar[bool] = True

    @abstractmethod
    def __call__(self, network: Network, box: Interval) -> Interval:
        """Map `[boxes, inputs]` to `[boxes, outputs]`."""

    @property
    def algorithm(self) -> str:
        """Engines with the same algorithm give the same bounds."""
        return type(self).__name__

    def replacing(self, other: "Engine") -> "Engine":
        """This engine, with any choice that it leaves open made as `other` makes it."""
        return self
