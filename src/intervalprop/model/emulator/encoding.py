"""From physical inputs to the features that a regressor reads."""

from dataclasses import dataclass

import torch
from jaxtyping import Float, Int
from torch import Tensor

from intervalprop.backbones.regressors.regressor import Features
from intervalprop.spec import Stored

Inputs = Float[Tensor, "points inputs"]


def logarithm(x: Tensor, floor: Tensor) -> Tensor:
    """Goes on as a straight line below `floor`, so that a box may reach zero."""
    above = x.clamp(min=floor)
    return above.log() + (x - above) / floor


@dataclass(frozen=True, eq=False)
class Encoding(Stored):
    """Features span about [-0.5, 0.5] over the runs. Inputs that never varied have none.

    Attributes:
        logged: The inputs whose logarithm is taken first.
        floors: Where each of those logarithms turns straight.
        centre: Is then subtracted.
        matrix: Scales scalars, and takes the principal components of fields.
        categories: For each further feature, the input that it tells the category of.
        values: The category that it stands for.
        in_field: The scale of each input that belongs to a field, and zero for others.
        seen: Orthonormal directions in which the runs' fields varied, in that scale.
    """

    logged: Int[Tensor, " logged"]
    floors: Float[Tensor, " logged"]
    centre: Float[Tensor, " inputs"]
    matrix: Float[Tensor, "inputs linear"]
    categories: Int[Tensor, " indicators"]
    values: Float[Tensor, " indicators"]
    in_field: Float[Tensor, " inputs"]
    seen: Float[Tensor, "inputs directions"]

    def __call__(self, x: Inputs) -> Features:
        features = self._centred(x) @ self.matrix
        if not len(self.categories):
            return features
        indicators = (1 - (x[:, self.categories] - self.values).abs()).relu()
        return torch.cat([features, indicators - 0.5], dim=1)

    @property
    def blind(self) -> bool:
        """Whether the input fields can take shapes that the features miss."""
        return 0 < self.seen.shape[1] < int(self.in_field.count_nonzero())

    def unseen(self, x: Inputs) -> Float[Tensor, " points"]:
        """The squared length of the part of the input fields that the features miss."""
        fields = self._centred(x) * self.in_field
        return (fields.square().sum(1) - (fields @ self.seen).square().sum(1)).relu()

    def _centred(self, x: Inputs) -> Inputs:
        if len(self.logged):
            x = x.index_copy(1, self.logged, logarithm(x[:, self.logged], self.floors))
        return x - self.centre
