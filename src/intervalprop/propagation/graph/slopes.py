"""CROWN with optimised slopes, as in alpha-CROWN (Xu et al., 2021), for one whole box.

Each bound picks its own lines around every neuron, by gradient descent. Any mixture of the edges of
a curve's convex hull is sound, so a poor step can only cost width. The layers are optimised one
after another, and each starts from the tightened ranges of those before it.
"""

import time

import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop.interval import Interval
from intervalprop.propagation.crown.enclosure import intersection
from intervalprop.propagation.graph import curves
from intervalprop.propagation.graph.layers import Graph, Layer
from intervalprop.propagation.graph.pieces import RelaxedGraph

_STEPS, _FIRST_STEP, _DECAY = 20, 0.4, 0.82
# Of bounds times neurons. A larger layer keeps CROWN's own lines.
_MOST_SLOPES = 1 << 22


class Optimised(RelaxedGraph):
    """After the `deadline` it is plain CROWN."""

    def __init__(self, graph: Graph, box: Interval, deadline: float) -> None:
        self._deadline, self._edges = deadline, list[Tensor]()
        super().__init__(graph, box)

    def _argument(self, layer: Layer, wanted: Float[Tensor, "1 neurons"]) -> Interval:
        z, neurons = super()._argument(layer, wanted), wanted[0].nonzero()[:, 0]
        size = 2 * len(neurons) * sum(it.shape[1] for it in self.references[1:])
        if not 0 < size <= _MOST_SLOPES or time.monotonic() > self._deadline:
            return z
        self._edges += map(self._edges_of, range(len(self._edges), len(self._arguments)))
        with torch.inference_mode(False), torch.enable_grad():
            below, above = self._least(layer, neurons.clone()).view(2, -1)
        tighter = intersection(z[0, neurons], Interval(-below, above))
        z.lower[0, neurons], z.upper[0, neurons] = tighter.lower, tighter.upper
        return z

    def _edges_of(self, index: int) -> Float[Tensor, "slope_offset below_above edges neurons"]:
        z, error, slack = self._arguments[index]
        slopes, offsets = curves.hull(self.graph.layers[index].curve, z[0])
        outwards = torch.tensor([-1, 1]).to(slopes)[:, None, None]
        return torch.stack([slopes, offsets + outwards * (slopes.abs() * error + slack)])

    def _least(self, layer: Layer, neurons: Tensor) -> Float[Tensor, " ends"]:
        rows = {k: torch.cat([-it[neurons], it[neurons]]) for k, it in layer.exact.rows.items()}
        bias = torch.cat([-layer.exact.bias[neurons], layer.exact.bias[neurons]])
        shares = [bias.new_full((2, len(bias), it.shape[3]), 0.5) for it in self._edges]
        best = torch.full_like(bias, torch.inf)
        for step in range(_STEPS):
            shares = [it.requires_grad_() for it in shares]
            bound = bias + self._highest(dict(rows), shares)
            best = best.fmin(bound.detach())
            if not bound.requires_grad or time.monotonic() > self._deadline:
                break
            slopes = torch.autograd.grad(bound.sum(), shares, materialize_grads=True)
            length = _FIRST_STEP * _DECAY**step
            shares = [
                (it.detach() - length * slope.sign()).clamp(0, 1)
                for it, slope in zip(shares, slopes, strict=True)
            ]
        return best

    def _highest(self, rows: dict[int, Tensor], shares: list[Tensor]) -> Float[Tensor, " ends"]:
        """`shares`, `[below_above, ends, neurons]`, tell how far along its hull each line lies."""
        total: Tensor | float = 0.0
        for index in reversed(range(len(shares))):
            if (a := rows.pop(index + 1, None)) is None:
                continue
            edges, side = self._edges[index], (a > 0).long()
            place = shares[index].gather(0, side[None])[0] * (edges.shape[2] - 1)
            first = place.detach().long().clamp(max=edges.shape[2] - 2)
            at = (side * edges.shape[2] + first).expand(2, -1, -1)
            pair = (edges.flatten(1, 2).gather(1, it) for it in (at, at + 1))
            slope, offset = torch.lerp(next(pair), next(pair), place - first)
            exact, mixed = self.graph.layers[index].exact, a * slope
            total = total + (a * offset).sum(1) + mixed @ exact.bias.clone()
            for source, weight in exact.rows.items():
                rows[source] = mixed @ weight.clone() + rows.get(source, 0)
        centre, radius = self.references[0][0].clone(), self.radius[0].clone()
        return total + rows[0] @ centre + rows[0].abs() @ radius
