"""One box in detail: its drivers, its worst cases and its fields."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from intervalprop.decisions import digits, drivers, layout, names
from intervalprop.decisions.report.survey import Row
from intervalprop.decisions.spaces import Space
from intervalprop.decisions.worst_cases import Goal, WorstCase, goals_of, worst_cases
from intervalprop.model.inference import Query
from intervalprop.model.schema import Schema

_MOST_UNLIMITED_CHANNELS = 3


@dataclass(frozen=True)
class InputRow:
    """An input's range, and its value in each worst case. A field has many values."""

    name: str
    lower: np.ndarray
    upper: np.ndarray
    cases: list[np.ndarray]


class Closeup:
    """`safe` and `estimated` are `[points, channels]`. `locating` gives the worst-case inputs."""

    def __init__(self, row: Row, space: Space, query: Query, locating: Query) -> None:
        self.row, self._schema = row, query.surrogate.schema
        bounds = query(row.box)
        self.safe, self.estimated = (
            layout.safe(bounds, query)[0],
            layout.estimated(bounds, query)[0],
        )
        self.cases = worst_cases(self._goals(), row.box, bounds, locating)
        self._hull = query.request.hull(row.box.to(query.surrogate.device)).to("cpu")
        shares = drivers.shares(query, space.schema, row.box, bounds)
        groups = names.input_groups(space.schema).items()
        self._shares = {name: shares[name][0] for name, at in groups if row.box.width[0, at].any()}

    def focus(self, channel: int) -> tuple[int, int]:
        """The end of a channel that matters, as a sign, and the point at which it is extreme."""
        lower, upper = self.row.safe[channel]
        check = self.row.governing(channel)
        sign = check.limit.sign if check else 1 if abs(upper) >= abs(lower) else -1
        return sign, int((self.safe.upper if sign > 0 else -self.safe.lower)[:, channel].argmax())

    def shares(self, channel: int) -> dict[str, float]:
        point = self.focus(channel)[1]
        return {name: float(share[point, channel]) for name, share in self._shares.items()}

    def inputs(self, cases: Sequence[WorstCase]) -> list[InputRow]:
        lower, upper = self._hull.lower[0].numpy(), self._hull.upper[0].numpy()
        known = [case.inputs for case in cases if case.inputs is not None]
        return [
            InputRow(name, lower[at], upper[at], [inputs[at] for inputs in known])
            for name, at in names.input_groups(self._schema).items()
        ]

    def _goals(self) -> list[Goal]:
        if self.row.checks:
            return goals_of(check.requirement for check in self.row.checks)
        return [
            Goal(sign, [channel], f"{word} {name}")
            for channel, name in enumerate(self._schema.channels[:_MOST_UNLIMITED_CHANNELS])
            for sign, word in ((-1, "least"), (1, "greatest"))
        ]


def place(point: int, schema: Schema) -> str:
    """Such as "node 6 (x = 1, y = 0.5)"."""
    mesh, label = schema.coordinates, f"point {point}"
    if (numbers := schema.numbers) is not None:
        kind = "cell" if schema.cells and schema.cells["centred"] else "node"
        label = f"{kind} " + "/".join(f"{number:.0f}" for number in numbers[point].tolist())
        if numbers.equal(mesh):
            return label
    position = mesh[point].where(mesh[point].abs() > 1e-12 * mesh.abs().amax(0), 0.0)
    values = [digits.number(value, 5) for value in position.tolist()]
    if schema.coordinate_names:
        values = [
            f"{name} = {value} {schema.coordinate_units.get(name, '')}".rstrip()
            for name, value in zip(schema.coordinate_names, values, strict=True)
        ]
    unbroken = (value.replace(" ", "\N{NO-BREAK SPACE}") for value in values)
    return f"{label} ({', '.join(unbroken)})"
