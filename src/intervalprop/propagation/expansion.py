"""A field that is a fixed linear map of a few uncertain coefficients."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import torch
from jaxtyping import Float, Int
from torch import Tensor

from intervalprop.backbones.regressors.regressor import Moments, Targets
from intervalprop.spec import Stored

_MOST_LEADERS, _CONSIDERED = 512, 8192


@dataclass(frozen=True, eq=False)
class Expansion(Stored, ABC):
    """The nodes' values are `coefficients @ modes`.

    Attributes:
        modes: In float32 if there are many nodes.
        leftover: The standard deviation of what the modes leave out.
        inflation: The allowance, in standard deviations of the error by the model's own account.
    """

    modes: Float[Tensor, "coefficients nodes"]
    leftover: Float[Tensor, " nodes"]
    inflation: Float[Tensor, " nodes"]

    @abstractmethod
    def mean(self, x: Float[Tensor, "points inputs"]) -> Targets:
        """Of the coefficients."""

    @abstractmethod
    def moments(self, x: Float[Tensor, "points inputs"]) -> Moments: ...

    def allowance(
        self, variance: Float[Tensor, "... coefficients"], nodes: Tensor | slice = slice(None)
    ) -> Float[Tensor, "... nodes"]:
        """For the error at the nodes, from the coefficients' variance."""
        modes = self.modes[:, nodes].to(variance.dtype) * self.inflation[nodes]
        floor = (self.leftover[nodes] * self.inflation[nodes]).square() + 1e-30
        return (variance @ modes.square()).add_(floor).sqrt()

    @cached_property
    @torch.inference_mode(False)
    def leaders(self) -> Int[Tensor, " leaders"]:
        """Nodes, each as unlike those before it as can be, whose extremes stand for the others'."""
        stride = 1 + self.modes.shape[1] // _CONSIDERED
        modes = self.modes[:, ::stride].double()
        lengths = modes.norm(dim=0)
        directions = modes / lengths.clamp(min=1e-300)
        unlike = (lengths > 1e-9 * lengths.max()).double()
        chosen = [int(lengths.argmax())]
        while len(chosen) < _MOST_LEADERS:
            unlike = unlike.minimum(1 - (directions[:, chosen[-1]] @ directions).abs())
            if unlike.max() < 1e-9:
                break
            chosen.append(int(unlike.argmax()))
        return stride * torch.tensor(chosen, device=modes.device)
