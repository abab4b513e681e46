"""A trained network, as plain data."""

from dataclasses import dataclass

import torch
from torch import Tensor

from intervalprop.backbones.regressors.regressor import Features, Moments, Regressor, Targets


@dataclass(frozen=True, eq=False)
class Perceptron(Regressor):
    """Linear layers with SiLU between them. It knows nothing of its error."""

    weights: list[Tensor]
    biases: list[Tensor]

    def mean(self, u: Features) -> Targets:
        for index, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            u = torch.addmm(bias, torch.nn.functional.silu(u) if index else u, weight.T)
        return u

    def moments(self, u: Features) -> Moments:
        mean = self.mean(u)
        return Moments(mean, torch.zeros_like(mean))
