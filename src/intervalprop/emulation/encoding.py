"""From physical inputs to the features that a regressor reads."""

from dataclasses import dataclass

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from intervalprop.emulation.regressor import Features
from intervalprop.questions.schema import Schema
from intervalprop.spec import Stored

Inputs = Float[Tensor, "points inputs"]
_MOST_SAMPLES, _MOST_DIRECTIONS = 5000, 256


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
    def truncated(self) -> bool:
        """Whether the input fields can take shapes that the features miss."""
        return 0 < self.seen.shape[1] < int(self.in_field.count_nonzero())

    @property
    def of_fields(self) -> Bool[Tensor, " features"]:
        """Which features are principal components of an input field."""
        linear = self.in_field[self.matrix.abs().argmax(0)] > 0
        return torch.cat([linear, torch.zeros_like(self.values, dtype=torch.bool)])

    @property
    def spans(self) -> Float[Tensor, " features"]:
        """Each input's range over its size, with a mean of 1. All are 1 if some input has none."""
        scale, inputs = self.matrix.abs().max(0)
        sizes = self.centre[inputs].abs() * scale
        spans = (1 / scale).where(torch.isin(inputs, self.logged), 1 / sizes)
        sized = torch.isin(inputs, self.logged) | (sizes > 0.5)
        spans = spans / spans.mean() if sized.all() else torch.ones_like(spans)
        return torch.cat([spans, torch.ones_like(self.values)])

    def unseen(self, x: Inputs) -> Float[Tensor, " points"]:
        """The squared length of the part of the input fields that the features miss."""
        fields = self._centred(x) * self.in_field
        return (fields.square().sum(1) - (fields @ self.seen).square().sum(1)).relu()

    def _centred(self, x: Inputs) -> Inputs:
        if len(self.logged):
            x = x.index_copy(1, self.logged, logarithm(x[:, self.logged], self.floors))
        return x - self.centre


def varying(x: Inputs) -> Bool[Tensor, " inputs"]:
    low, high = x.aminmax(dim=0)
    return high - low > 1e-14 * high.abs()


def loggable(schema: Schema, x: Inputs) -> Bool[Tensor, " inputs"]:
    return (x.amin(0) > 0) & varying(x) & ~schema.is_category & ~schema.in_field


def encode(schema: Schema, x: Inputs, logged: Bool[Tensor, " inputs"], cutoff: float) -> Encoding:
    """Fields keep the directions that spread more than `cutoff` times their largest."""
    floors = x.amin(0)[logged] / 20
    x = x.log().where(logged, x) if logged.any() else x
    low, high = x.aminmax(dim=0)
    scalars = (varying(x) & ~schema.is_category & ~schema.in_field).nonzero()[:, 0]
    matrix = x.new_zeros(len(low), len(scalars))
    matrix[scalars, torch.arange(len(scalars))] = 1 / (high - low)[scalars]
    scale, seen = field_directions(schema, x, cutoff)
    indicators = [
        (axis, value)
        for axis in (schema.is_category & varying(x)).nonzero()[:, 0].tolist()
        for value in x[:, axis].unique().tolist()
    ]
    return Encoding(
        logged.nonzero()[:, 0],
        floors,
        x.mean(0).where(schema.in_field, (low + high) / 2),
        torch.cat([matrix, scale[:, None] * seen], dim=1),
        torch.tensor([axis for axis, _ in indicators], dtype=torch.long),
        x.new_tensor([value for _, value in indicators]),
        scale,
        seen,
    )


def field_directions(
    schema: Schema, x: Inputs, cutoff: float
) -> tuple[Float[Tensor, " inputs"], Float[Tensor, "inputs directions"]]:
    """A scale that gives each field's first principal component a range near 1, and all of them."""
    scale, blocks = torch.zeros_like(x[0]), [x.new_zeros(x.shape[1], 0)]
    owner = schema.by_input(list(range(len(schema.inputs))))
    for index in owner[schema.in_field & varying(x)].unique():
        own = owner == index
        field = x[:: 1 + len(x) // _MOST_SAMPLES, own] - x.mean(0)[own]
        _, values, directions = torch.linalg.svd(field, full_matrices=False)
        kept = directions[values > cutoff * values[0]][: min(_MOST_DIRECTIONS, len(x) - 1)]
        scale[own] = len(field) ** 0.5 / (4 * values[0])
        blocks.append(x.new_zeros(x.shape[1], len(kept)))
        blocks[-1][own] = kept.T
    return scale, torch.cat(blocks, dim=1)
