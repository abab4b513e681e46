"""The features of the inputs, fitted to the runs."""

import math

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from intervalprop.model.emulator import Encoding
from intervalprop.model.emulator.encoding import Inputs
from intervalprop.model.schema import Schema

_MOST_SAMPLES, _MOST_DIRECTIONS = 5000, 256


def varying(x: Inputs) -> Bool[Tensor, " inputs"]:
    low, high = x.aminmax(dim=0)
    return high - low > 1e-14 * high.abs()


def loggable(schema: Schema, x: Inputs) -> Bool[Tensor, " inputs"]:
    return (x.amin(0) > 0) & varying(x) & ~categorical(schema) & ~schema.in_field


def categorical(schema: Schema) -> Bool[Tensor, " inputs"]:
    return _by_input(schema, [name in schema.categories for name in schema.inputs])


def encode(schema: Schema, x: Inputs, logged: Bool[Tensor, " inputs"], cutoff: float) -> Encoding:
    """Fields keep the directions that spread more than `cutoff` times their largest."""
    floors = x.amin(0)[logged] / 20
    x = x.log().where(logged, x) if logged.any() else x
    low, high = x.aminmax(dim=0)
    scalars = (varying(x) & ~categorical(schema) & ~schema.in_field).nonzero()[:, 0]
    matrix = x.new_zeros(len(low), len(scalars))
    matrix[scalars, torch.arange(len(scalars))] = 1 / (high - low)[scalars]
    scale, seen = field_directions(schema, x, cutoff)
    indicators = [
        (axis, value)
        for axis in (categorical(schema) & varying(x)).nonzero()[:, 0].tolist()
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
    owner = _by_input(schema, list(range(len(schema.inputs))))
    for index in owner[schema.in_field & varying(x)].unique():
        own = owner == index
        field = x[:: 1 + len(x) // _MOST_SAMPLES, own] - x.mean(0)[own]
        _, values, directions = torch.linalg.svd(field, full_matrices=False)
        kept = directions[values > cutoff * values[0]][: min(_MOST_DIRECTIONS, len(x) - 1)]
        scale[own] = len(field) ** 0.5 / (4 * values[0])
        blocks.append(x.new_zeros(x.shape[1], len(kept)))
        blocks[-1][own] = kept.T
    return scale, torch.cat(blocks, dim=1)


def _by_input(schema: Schema, values: list) -> Tensor:
    sizes = torch.tensor([math.prod(shape) for shape in schema.inputs.values()])
    return torch.tensor(values).repeat_interleave(sizes)
