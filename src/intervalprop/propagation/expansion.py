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
        sizes: How much each coefficient varies.
        leftover: The standard deviation of what the modes leave out.
        inflation: Makes the standard deviation of the error agree with cross-validation.
        caution: The allowance, in such standard deviations.
    """

    modes: Float[Tensor, "coefficients nodes"]
    sizes: Float[Tensor, " coefficients"]
    leftover: Float[Tensor, " nodes"]
    inflation: Float[Tensor, " nodes"]
    caution: float

    @abstractmethod
    def mean(self, x: Float[Tensor, "points inputs"]) -> Targets:
        """Of the coefficients."""

    @abstractmethod
    def moments(self, x: Float[Tensor, "points inputs"]) -> Moments: ...

    def allowance(
        self, variance: Float[Tensor, "... coefficients"], nodes: Tensor | slice = slice(None)
    ) -> Float[Tensor, "... nodes"]:
        """For the error at the nodes, from the coefficients' variance."""
        factor = self.caution * self.inflation[nodes]
        modes = self.modes[:, nodes].to(variance.dtype) * factor
        floor = (self.leftover[nodes] * factor).square() + 1e-30
        return (variance @ modes.square()).add_(floor).sqrt()

    @property
    def all_lead(self) -> bool:
        """Whether every node is a leader, or a multiple of one."""
        return (len(self.leaders) < _MOST_LEADERS and self.modes.shape[1] < _CONSIDERED) or len(
            self.modes
        ) == 1

    @cached_property
    @torch.inference_mode(False)
    def leaders(self) -> Int[Tensor, " leaders"]:
        """Nodes, each as unlike those before it as can be, whose extremes stand for the others'."""
        stride = 1 + self.modes.shape[1] // _CONSIDERED
        modes = self.modes[:, ::stride] * self.sizes.sqrt()[:, None]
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
