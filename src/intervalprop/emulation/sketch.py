"""Kriging with a few fixed kernels, which tells at once how well results can be predicted."""

import itertools

import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop.emulation.kernels import squared_distances
from intervalprop.emulation.process import Solution
from intervalprop.emulation.reduction import Results
from intervalprop.emulation.regressor import Features
from intervalprop.emulation.tuning_of_forms import SKETCH


class Sketch:
    def __init__(self, u: Features) -> None:
        apart, self.precisions = squared_distances(u, u), []
        for rate, nugget in itertools.product(SKETCH.rates, SKETCH.nuggets):
            gram = (-rate * apart / apart.mean()).exp()
            self.precisions.append(Solution(gram, nugget, u[:, :1]).precision())

    def predicted(self, y: Results) -> Results:
        """Each run, from the others, by the kernel that is best for all columns."""
        return y - min(self._misses(y), key=lambda it: float(it.square().sum()))

    def errors(self, y: Results) -> Float[Tensor, " nodes"]:
        """Of each column, by the kernel that is best for it."""
        return torch.stack([it.square().mean(0) for it in self._misses(y)]).amin(0).sqrt()

    def _misses(self, y: Results) -> list[Results]:
        return [it @ y / it.diagonal()[:, None] for it in self.precisions]
