"""CROWN on a graph, for many pieces of one box, with room for float32 rounding.

An *end* is an output's lower or upper bound, signed so that more is further out: first minus each
output, and then each output.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor

from intervalprop.interval import Interval
from intervalprop.propagation.crown.enclosure import (
    UNDERFLOW,
    activation_slack,
    intersection,
    loosened,
    magnitude,
    widened,
)
from intervalprop.propagation.graph import curves
from intervalprop.propagation.graph.layers import Graph, Layer

_VALUES_AT_ONCE = 1 << 16
# So that a size stays an upper bound in float32.
_UPWARDS = 1 + 1e-6


class Planes(NamedTuple):
    """For pairs of a piece and an end: its bound, and the slopes of the plane that gives it."""

    bound: Float[Tensor, " pairs"]
    slopes: Float[Tensor, "pairs inputs"]


class RelaxedGraph:
    """The hidden layers over some pieces, as deviations from where the lower lines take the centre.

    A neuron's deviation lies between `slope * d` and `(slope + spread) * d + gap`, where `d` is
    that of its argument.

    `settled`, `[pieces, neurons]`, is zero but for the kinks that a piece is known to stay clear
    of. There it has the side, and the greatest size of the argument. It gains those found now.
    """

    def __init__(self, graph: Graph, pieces: Interval, settled: Tensor | None = None) -> None:
        self.graph, self.radius, self.references = graph, pieces.radius, [pieces.centre]
        # By layer: `[3, pieces, neurons]` of slope, spread and gap; how far its lines lie apart;
        # and for the pairs that were bounded, the share of their range that each input makes.
        self._lines, self._apart = list[Tensor](), list[Tensor]()
        self._shares = list[tuple[Tensor, Tensor, Tensor]]()
        self._ranges, self._sizes = [pieces], [magnitude(pieces)]
        # By layer: the range of its argument, and the rounding before and in its curve.
        self._arguments = list[tuple[Interval, Tensor, Tensor]]()
        widths = [len(it.exact.bias) for it in graph.layers[:-1]]
        settled = pieces.lower.new_zeros(len(pieces), sum(widths)) if settled is None else settled
        for layer, known in zip(graph.layers[:-1], settled.split(widths, dim=1), strict=True):
            self._relax(layer, known)

    def bounds(self) -> Interval:
        """Of all outputs."""
        last = self.graph.layers[-1]
        z = self._argument(last, self.radius.new_ones(len(self.radius), self.graph.outputs))
        return widened(z, last.rounding(self._sizes) + UNDERFLOW)

    def ends(self, pieces: Int[Tensor, " pairs"], ends: Int[Tensor, " pairs"]) -> Planes:
        (outputs, signs), last = self._parted(ends), self.graph.layers[-1]
        rises, slopes = self._in_parts(
            pieces, lambda at: self._rows(outputs[at], signs[None, at, None])
        )
        reference = signs * last.exact(self.references)[pieces, outputs]
        error = last.rounding(self._sizes)[pieces, outputs] + UNDERFLOW
        return Planes(reference + rises[0] + error, slopes[0])

    def _relax(self, layer: Layer, known: Float[Tensor, "pieces neurons"]) -> None:
        error = layer.rounding(self._sizes) + UNDERFLOW
        z = widened(self._argument(layer, known == 0), error)
        if curves.is_kinked(layer.curve):
            inherited = Interval(known.clamp(max=0), known.relu()).to(error)
            z = intersection(
                z,
                Interval(
                    inherited.lower.where(known != 0, z.lower),
                    inherited.upper.where(known != 0, z.upper),
                ),
            )
            known.copy_(_UPWARDS * (z.upper * (z.lower >= 0) + z.lower * (z.upper <= 0)))
        image = curves.image(layer.curve, z)
        slack = activation_slack(curves.rounded_like(layer.curve, image, z))
        lines = loosened(curves.relax(layer.curve, z), error, slack)
        self._arguments.append((z, error, slack))
        reference = layer.exact(self.references)
        spread, low = lines.upper.slope - lines.lower.slope, lines.lower(reference)
        self._lines.append(torch.stack([lines.lower.slope, spread, lines.upper(reference) - low]))
        self._apart.append(lines.upper(z.centre) - lines.lower(z.centre))
        self.references.append(low)
        self._ranges.append(widened(image, slack))
        self._sizes.append(magnitude(self._ranges[-1]))

    def _argument(self, layer: Layer, wanted: Float[Tensor, "pieces neurons"]) -> Interval:
        """Before its rounding: by interval arithmetic, and where it is `wanted` by CROWN too."""
        pieces, neurons = at = wanted.nonzero(as_tuple=True)
        both = torch.tensor([-1, 1]).to(self.radius)[:, None, None]
        rises, slopes = self._in_parts(pieces, lambda part: self._rows(neurons[part], both))
        shares = slopes.abs().sum(0) * self.radius[pieces]
        self._shares.append(
            (pieces, neurons, shares / shares.sum(1, keepdim=True).clamp(min=1e-300))
        )
        z, reference = layer.exact.image(self._ranges), layer.exact(self.references)[at]
        tighter = intersection(z[at], Interval(reference - rises[0], reference + rises[1]))
        z.lower[at], z.upper[at] = tighter.lower, tighter.upper
        return z

    def blame(self, ends: Int[Tensor, " pieces"]) -> Float[Tensor, "pieces inputs"]:
        """How much of the slack in one end of each piece is due to each input's width."""
        outputs, signs = self._parted(ends)
        weights: dict[int, Tensor] = {}
        self._rise(self._rows(outputs, signs[None, :, None]), lambda it: it, weights)
        blame = torch.zeros_like(self.radius)
        for index, weight in weights.items():
            pieces, neurons, shares = self._shares[index]
            slack = (weight[0].abs() * self._apart[index])[pieces, neurons]
            blame.index_add_(0, pieces, slack[:, None] * shares)
        return blame

    def _parted(self, ends: Tensor) -> tuple[Tensor, Tensor]:
        count = self.graph.outputs
        return ends % count, (2 * (ends // count) - 1).to(self.radius)

    def _rows(self, neurons: Tensor, signs: Tensor) -> dict[int, Tensor]:
        rows = self.graph.layers[len(self._lines)].exact.rows
        return {source: signs * it.index_select(0, neurons) for source, it in rows.items()}

    def _in_parts(
        self, pieces: Tensor, rows: Callable[[slice], dict[int, Tensor]]
    ) -> tuple[Tensor, Tensor]:
        """So that the coefficients stay in the cache."""
        size = max(256, _VALUES_AT_ONCE // max(it.shape[1] for it in self.references) // 2)
        found = []
        for at in (slice(it, it + size) for it in range(0, max(1, len(pieces)), size)):
            found.append(
                self._rise(rows(at), partial(torch.index_select, dim=-2, index=pieces[at]))
            )
        return torch.cat([it[0] for it in found], dim=1), torch.cat([it[1] for it in found], dim=1)

    def _rise(
        self,
        rows: dict[int, Tensor],
        of_pairs: Callable[[Tensor], Tensor],
        kept: dict[int, Tensor] | None = None,
    ) -> tuple[Float[Tensor, "signs pairs"], Float[Tensor, "signs pairs inputs"]]:
        """How far these sums of deviations can rise, and their slopes. `kept` gets each layer's."""
        total = torch.zeros_like(next(iter(rows.values()))[..., 0])
        for index in reversed(range(len(self._lines))):
            if (a := rows.pop(index + 1, None)) is None:
                continue
            if kept is not None:
                kept[index] = a
            (slope, spread, gap), positive = of_pairs(self._lines[index]), a.relu()
            mixed = (a * slope).addcmul_(positive, spread)
            total += positive.mul_(gap).sum(2)
            for source, weight in self.graph.layers[index].exact.rows.items():
                earlier = mixed @ weight
                rows[source] = earlier.add_(rows[source]) if source in rows else earlier
        return total + (rows[0].abs() * of_pairs(self.radius)).sum(2), rows[0]
