"""An output's runs as a few coefficients: a link, then principal components."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar

import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop.spec import Stored

Values = Float[Tensor, "... nodes"]
Results = Float[Tensor, "runs nodes"]
_AT_ONCE, _MOST_SNAPSHOTS = 1 << 20, 2000
# A field keeps up to so many modes. A large one keeps fewer, so that a checkpoint stays small.
MOST_MODES, _MOST_STORED, _FEWEST_MODES = 256, 32_000_000, 32
# A mode that is smaller than this share of the first is rounding noise.
_NOISE = 3e-7
_IN_FLOAT64 = 4096
_MOST_ABOVE_TYPICAL = 50
# Among fewer runs, a square may fit better by chance.
_FEWEST_FOR_SQUARE = 15


@dataclass(frozen=True, eq=False)
class Link(Stored):
    """The identity. Every link rises, and keeps the output's units, so that errors compare."""

    words: ClassVar[str] = ""
    # Whether the logarithms of the inputs are worth trying with it.
    with_logged_inputs: ClassVar[bool] = True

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
        logged = self.typical != 0
        y = self.typical * (z / self.typical.where(logged, 1) - 1).clamp(max=300).exp()
        return y if logged.all() else y.where(logged, z)

    def at(self, resample: Callable[[Tensor], Tensor]) -> Link:
        return Logarithm(resample(self.typical))


@dataclass(frozen=True, eq=False)
class Square(Link):
    """For a length or a magnitude, which is the root of something smooth.

    Its slope at the `typical` value is 2, so it is chosen only if it halves the error: it would
    mirror an output that really changes its sign.
    """

    words = " on the square of the output"
    with_logged_inputs = False
    typical: Float[Tensor, " nodes"]

    def __call__(self, y: Values) -> Values:
        return y * y.abs() / self.typical

    def undo(self, z: Values) -> Values:
        """Its slope stays finite at zero."""
        return (z * self.typical).clamp(min=torch.finfo(z.dtype).tiny).sqrt().where(z > 0, 0)

    def at(self, resample: Callable[[Tensor], Tensor]) -> Link:
        return Square(resample(self.typical).clamp(min=self.typical.min()))


@dataclass(frozen=True, eq=False)
class Rescaled(Link):
    """Another link, of each node over its `scale`: for nodes that have different units."""

    link: Link
    scale: Float[Tensor, " nodes"]

    def __call__(self, y: Values) -> Values:
        return self.link(y / self.scale)

    def undo(self, z: Values) -> Values:
        return self.scale * self.link.undo(z)

    def at(self, resample: Callable[[Tensor], Tensor]) -> Link:
        return Rescaled(self.link.at(resample), resample(self.scale))


@dataclass(frozen=True, eq=False)
class Reduction:
    """`link(y)` is `offset + size * coefficients @ modes`, but for `size * leftover`.

    The modes are orthogonal, and each has a root mean square of 1.
    """

    link: Link
    offset: Float[Tensor, " nodes"]
    size: float
    modes: Float[Tensor, "coefficients nodes"]
    leftover: Float[Tensor, " nodes"]
    coefficients: Float[Tensor, "runs coefficients"]

    def error(self, squared: Float[Tensor, "... coefficients"]) -> Float[Tensor, "..."]:
        """Over all nodes and in the output's units, from the coefficients' squared errors."""
        return self.size * (squared.sum(-1) + self.leftover.double().square().mean()).sqrt()


def links(y: Results) -> list[Link]:
    return [Link(), *_logarithm(y), *_square(y)]


def _square(y: Results) -> list[Link]:
    """For an output that is never negative, and comes near enough to zero to bend."""
    low, high = y.amin(0), y.amax(0)
    if len(y) < _FEWEST_FOR_SQUARE or low.min() < 0 or not (2 * low < high).any():
        return []
    typical, zeros = [], []
    for part in (y[:, it] for it in _blocks(y)):
        typical.append(part.log().where(part > 0, torch.nan).nanmean(0).exp())
        zeros.append((part == 0).sum(0))
    if ((torch.cat(zeros) > 1) & (high > 0)).any():  # A plateau, as of a contact force.
        return []
    return [Square(torch.cat(typical).nan_to_num(0).clamp(min=1e-6 * high.max()))]


def _logarithm(y: Results) -> list[Link]:
    """A logarithm needs all nodes to keep one sign, and in a field some to vary much.

    Nodes that hold only rounding noise, as at a clamped edge, are left as they are. So are those of
    a field that most runs all but miss, as beside a moving pulse: a link weighs a node by its
    typical value, so their errors would count for nothing, and grow without bound.
    """
    low, high = y.amin(0), y.amax(0)
    largest = high.abs().maximum(low.abs())
    matters = largest > 1e-6 * largest.max()
    sign = ((low > 0).double() - (high < 0).double()) * matters
    much = y.shape[1] == 1 or (matters & (high - low > 0.5 * largest)).any()
    if not much or sign[matters].unique().abs().tolist() != [1]:
        return []
    typical = torch.cat([y[:, part].abs().log().mean(0).exp() for part in _blocks(y)])
    if y.shape[1] > 1:
        sign *= largest < _MOST_ABOVE_TYPICAL * typical
    return [Logarithm(sign * typical)] if sign.any() else []


def reduce(y: Results, link: Link) -> Reduction:
    runs, nodes = y.shape

    def linked(part: slice) -> Tensor:
        return link.at(lambda values: values[part])(y[:, part])

    offset = torch.cat([linked(part).mean(0) for part in _blocks(y)])

    def centred() -> Iterator[tuple[slice, Tensor]]:
        return ((part, linked(part) - offset[part]) for part in _blocks(y))

    if nodes <= min(runs, _MOST_SNAPSHOTS):
        z = linked(slice(None)) - offset
        energy, directions = _leading(z.T @ z, nodes)
        modes = directions.T.contiguous()
    else:
        rows = slice(None, None, 1 + (runs - 1) // _MOST_SNAPSHOTS)
        gram = functools.reduce(torch.add, (z[rows] @ z[rows].T for _, z in centred()))
        energy, directions = _leading(gram, nodes)
        mixing = (directions / energy.sqrt().clamp(min=1e-150)).T
        modes = y.new_empty(len(energy), nodes, dtype=_storage(nodes))
        for part, z in centred():
            modes[:, part] = mixing @ z[rows]

    coefficients = y.new_zeros(runs, len(modes))
    for part, z in centred():
        coefficients += z @ modes[:, part].double().T
    size = float(coefficients[:, 0].square().mean().sqrt()) / nodes**0.5
    unit = size or 1.0
    leftover = torch.cat(
        [
            (z.addmm_(coefficients, modes[:, part].double(), alpha=-1) / unit).square().mean(0)
            for part, z in centred()
        ]
    )
    # The modes fit the runs that they came from better than they will fit others.
    leftover *= (runs / max(runs - 1 - len(modes), 1)) ** 2
    modes *= nodes**0.5
    coefficients /= unit * nodes**0.5
    return Reduction(link, offset, size, modes, leftover.sqrt().to(modes.dtype), coefficients)


def _leading(gram: Tensor, nodes: int) -> tuple[Tensor, Tensor]:
    energy, directions = (it.flip(-1) for it in torch.linalg.eigh(gram))
    most = min(MOST_MODES, max(_FEWEST_MODES, _MOST_STORED // nodes))
    count = max(1, min(most, int((energy > _NOISE**2 * energy[0]).sum())))
    directions = directions[:, :count]
    signs = directions[directions.abs().argmax(0), range(count)].sign()
    return energy[:count].relu(), directions * signs


def _storage(nodes: int) -> torch.dtype:
    return torch.float64 if nodes <= _IN_FLOAT64 else torch.float32


def _blocks(y: Results) -> list[slice]:
    width = max(64, _AT_ONCE // len(y))
    return [slice(start, start + width) for start in range(0, y.shape[1], width)]
