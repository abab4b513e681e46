"""A search that needs no gradient."""

from dataclasses import dataclass

import torch
from torch import Tensor

from intervalprop.propagation.climbing import Objective, Rows
from intervalprop.propagation.search import GradientSearch

# In radii of the box: the first sweeps cross it, and the later ones look ever closer.
_REACHES = (2, 2, 1, 0.5, 0.25, 0.1, 0.04, 0.01, 0.003)
_TRIED = 9


@dataclass(frozen=True)
class SweepingSearch(GradientSearch):
    """From the same starts as the gradient search, it takes the best of a few values of one input
    after another. That also suits a model that is flat in steps, such as a forest of trees."""

    def climbed(
        self, objective: Objective, centre: Rows, radius: Rows, at: Rows, step: Rows
    ) -> tuple[Tensor, Rows]:
        rows, offsets = (
            torch.arange(len(at), device=at.device),
            torch.linspace(-1, 1, _TRIED).to(at),
        )
        for reach in _REACHES:
            for axis in radius.any(0).nonzero()[:, 0].tolist():
                tried = at.repeat(_TRIED, 1, 1)
                tried[..., axis] = (tried[..., axis] + reach * offsets[:, None]).clamp(-1, 1)
                values = objective((centre + radius * tried).flatten(0, 1), rows.repeat(_TRIED))
                at = tried[values.view(_TRIED, -1).argmax(0), rows]
        return objective(centre + radius * at, rows), at
