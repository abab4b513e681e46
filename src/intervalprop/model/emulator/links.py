"""The scale on which an output is modelled."""

from collections.abc import Callable
from dataclasses import dataclass

from jaxtyping import Float
from torch import Tensor

from intervalprop.spec import Stored

Values = Float[Tensor, "... nodes"]


@dataclass(frozen=True, eq=False)
class Link(Stored):
    """The identity. Every link rises, and keeps the output's units, so that errors compare."""

    def __call__(self, y: Values) -> Values:
        return y

    def undo(self, z: Values) -> Values:
        return z

    def at(self, resample: Callable[[Tensor], Tensor]) -> "Link":
        """At other nodes."""
        return self


@dataclass(frozen=True, eq=False)
class Logarithm(Link):
    """For nodes that keep their sign. `typical` is the signed geometric mean of each, or 0 to
    leave that node as it is."""

    typical: Float[Tensor, " nodes"]

    def __call__(self, y: Values) -> Values:
        return (self.typical * (1 + (y / self.typical).log())).where(self.typical != 0, y)

    def undo(self, z: Values) -> Values:
        exponent = z / self.typical.where(self.typical != 0, 1) - 1
        return (self.typical * exponent.clamp(max=300).exp()).where(self.typical != 0, z)

    def at(self, resample: Callable[[Tensor], Tensor]) -> Link:
        return Logarithm(resample(self.typical))
