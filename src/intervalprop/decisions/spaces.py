"""What the boxes bound: a model's inputs themselves, or the modes of an interval field."""

import dataclasses
import math
from typing import Any

import torch
from torch import Tensor

from intervalprop import digits
from intervalprop.errors import InputError
from intervalprop.interval import Interval
from intervalprop.model.bounds import Bounds, joined
from intervalprop.model.query import Query, Union
from intervalprop.model.surrogate import Prediction, Surrogate
from intervalprop.questions.boxes import Listed
from intervalprop.questions.schema import Schema

# For each array input that is an interval field, its basis, `[coefficients, sensors]`.
Bases = dict[str, Tensor]
_SMOOTH = "The bounds do not cover a rougher field."


class Space:
    """Boxes on the model's inputs. All that it takes and gives is on the CPU.

    Attributes:
        schema: Names the columns of a box.
        named: Names the model's own inputs and outputs.
        pointwise: Whether its bounds are the extremes of `predict`.
        description: What the bounds assume besides the box.
    """

    description = ""

    def __init__(self, surrogate: Surrogate) -> None:
        self.surrogate, self.pointwise = surrogate, surrogate.pointwise
        self.schema = self.named = surrogate.schema

    def query(self, **options: Any) -> Query:
        return Query(self.surrogate, **options)

    def fullest_query(self) -> Query:
        """With the worst-case inputs, if this kind of model knows them."""
        try:
            return self.query(worst_case=True)
        except InputError:
            return self.query()

    @property
    def scale(self) -> Tensor:
        return self.surrogate.scale.cpu()

    @property
    def predicts(self) -> bool:
        """Whether any point of a box can be predicted."""
        try:
            self.predict(self.surrogate.domain.low[None], torch.zeros(1, dtype=torch.long))
        except InputError:
            return False
        return True

    def predict(self, x: Tensor, columns: Tensor) -> Prediction:
        found = self.surrogate.predict(*(it.to(self.surrogate.device) for it in (x, columns)))
        return Prediction(*(it.cpu() for it in found))

    def flags(self, box: Interval) -> dict[str, Tensor]:
        found = self.surrogate.flags(box.to(self.surrogate.device))
        return {name: flag.cpu() for name, flag in found.items()}

    def within(self, x: Tensor, boxes: Interval) -> tuple[Tensor, Tensor]:
        """Each point moved to the part of its box that counts, and whether it got there."""
        return x, torch.ones(len(x), dtype=torch.bool)

    def supported(self) -> Interval:
        """How far each input can go before it is flagged, which may be a little past the runs."""
        low, high = self.surrogate.domain.low.cpu(), self.surrogate.domain.high.cpu()
        if not self.surrogate.has_range:
            return Interval(low - torch.inf, high + torch.inf)
        outwards = torch.cat([torch.diag(low - high), torch.diag(high - low)])
        edges, reach = (low + high + outwards) / 2, low.new_zeros(len(outwards), 1)
        for step in (0.5**power for power in range(1, 18)):
            flags = self.flags(Interval.point(edges + (reach + step) * outwards))
            reach = reach + step * ~flags["outside_range"][:, None]
        below, above = reach[:, 0].view(2, -1) * (high - low)
        return Interval(low - below, high + above)


class Among(Space):
    """Another space, in which some inputs take only the `listed` values of their ranges."""

    def __init__(self, space: Space, listed: Listed) -> None:
        super().__init__(space.surrogate)
        self.schema, self.named = space.schema, space.named
        self._space, self._listed, labels = space, listed, space.schema.input_labels
        lines = [space.description]
        for at, values in listed.items():
            known = self.schema.categories.get(labels[at])
            shown = ", ".join(digits.input_value(value, known) for value in values)
            lines.append(f"The bounds cover only these values of {labels[at]}: {shown}.")
        self.description = " ".join(filter(None, lines))

    def query(self, **options: Any) -> Query:
        return Union(self._space.query(**options), self._listed)


class Modes(Space):
    """Boxes on the coefficients of one basis for all inputs."""

    def __init__(self, surrogate: Surrogate, basis: Any) -> None:
        super().__init__(surrogate)
        self.basis = basis
        self.schema = self.query().box_schema
        self.description = (
            f"The inputs vary only as {self.schema.input_size} modes allow. {_SMOOTH}"
        )

    def query(self, **options: Any) -> Query:
        return Query(self.surrogate, basis=self.basis, **options)


class Coefficients(Modes):
    """Each field's input holds the coefficients of its modes. The others stay as they are."""

    def __init__(self, surrogate: Surrogate, bases: Bases) -> None:
        schema = surrogate.schema
        super().__init__(surrogate, torch.block_diag(*_blocks(schema, bases).values()))
        inputs = schema.inputs | {name: (len(basis),) for name, basis in bases.items()}
        self.schema = dataclasses.replace(schema, inputs=inputs)
        self.description = (
            " ".join(
                f"The field {name} varies only as its {len(basis)} modes allow."
                for name, basis in bases.items()
            )
            + f" {_SMOOTH}"
        )


class Bands(Space):
    """Boxes on the model's inputs, in which a field departs from its centre smoothly.

    The field is `centre + radius * (c @ basis)` for `c` in [-1, 1]. The modes must be positive and
    sum to one: only then does it reach both edges of its band, and never leave it.
    """

    predicts = False  # Not every point of the box is such a field.

    def __init__(self, surrogate: Surrogate, bases: Bases) -> None:
        super().__init__(surrogate)
        for name, basis in bases.items():
            if basis.min() < -1e-6 or (basis.sum(0) - 1).abs().max() > 1e-4:
                raise InputError(
                    f"The boxes give a range at each sensor of '{name}', which these modes would "
                    "not fill, or would leave. Make them with --length; or bound the coefficients "
                    f"instead, as {name}_lower[0] to {name}_upper[{len(basis) - 1}]."
                )
        self.bases = bases
        self.description = (
            " ".join(
                f"The field {name} varies smoothly within its range, as {len(basis)} modes allow."
                for name, basis in bases.items()
            )
            + f" {_SMOOTH}"
        )

    def query(self, **options: Any) -> Query:
        return _BandQuery(self.surrogate, self.bases, options)


class _BandQuery(Query):
    """Each box has a centre and a radius of its own, and so a basis of its own."""

    def __init__(self, surrogate: Surrogate, bases: Bases, options: dict[str, Any]) -> None:
        super().__init__(surrogate, **options)
        self._bases, self._options = bases, options

    def __call__(self, box: Interval) -> Bounds:
        return joined([self._one(row) for row in box.to("cpu").split(1)])

    def runs_in(self, box: Interval) -> None:
        """A run within the bands need not be so smooth."""

    def _one(self, box: Interval) -> Bounds:
        schema, blocks, ranges = self.surrogate.schema, [], []
        lower, upper = (schema.split_inputs(end) for end in (box.lower, box.upper))
        for name, block in _blocks(schema, self._bases).items():
            own = Interval(lower[name], upper[name]).map(lambda end: end.reshape(1, -1))
            if name in self._bases:
                block = torch.cat([own.centre, own.radius * block])
                ones = block.new_ones(1, len(block))
                own = Interval(torch.cat([ones[:, :1], -ones[:, 1:]], dim=1), ones)
            blocks.append(block)
            ranges.append(own)
        query = Query(self.surrogate, basis=torch.block_diag(*blocks), **self._options)
        return query(Interval.cat(ranges, dim=1))


def _blocks(schema: Schema, bases: Bases) -> Bases:
    return {
        name: bases[name] if name in bases else torch.eye(math.prod(shape), dtype=torch.float64)
        for name, shape in schema.inputs.items()
    }
