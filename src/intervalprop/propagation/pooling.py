"""The extremes of every node over a few points of each box, from matrix products."""

from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor

from intervalprop.propagation.expansion import Expansion

_IN_CACHE = 1 << 17


class Pooled(NamedTuple):
    """Axis 1 is the lower and the upper end, and `where` tells the points that attain them.

    Along axis 0 come the estimate and, with an allowance, the safe and the inner ends. The
    last are not located.
    """

    values: Float[Tensor, "kinds 2 boxes nodes"]
    where: Int[Tensor, "kinds 2 boxes nodes"] | None


def pool(
    field: Expansion,
    mean: Float[Tensor, "boxes points coefficients"],
    variance: Float[Tensor, "boxes points coefficients"] | None,
    locate: bool,
) -> Pooled:
    (boxes, points, _), nodes = mean.shape, field.modes.shape[1]
    values = mean.new_empty(1 if variance is None else 3, 2, boxes, nodes)
    where = torch.empty_like(values[:2], dtype=torch.long) if locate else None
    # Only differences within a box are rounded to the type of the modes.
    first, changes = mean[:, 0], (mean - mean[:, :1]).to(field.modes.dtype)
    variance = None if variance is None else variance.to(changes.dtype)
    width = max(64, _IN_CACHE // (boxes * points))
    for start in range(0, nodes, width):
        part = slice(start, start + width)
        modes = field.modes[:, part]
        estimate = changes @ modes
        pairs = [(estimate, estimate)]
        if variance is not None:
            allowance = field.allowance(variance, part)
            below, above = estimate - allowance, allowance.add_(estimate)
            pairs += [(below, above), (above, below)]
        for kind, (low, high) in enumerate(pairs):
            values[kind, 0, :, part], values[kind, 1, :, part] = low.amin(1), high.amax(1)
            if where is not None and kind < 2:
                where[kind, 0, :, part], where[kind, 1, :, part] = low.min(1)[1], high.max(1)[1]
        values[..., part] += first @ modes.double()
    return Pooled(values, where)
