"""How far single points go beyond the limits of requirements or conditions."""

from collections.abc import Sequence

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from intervalprop.decisions.spaces import Space
from intervalprop.decisions.worst_cases import goals_of
from intervalprop.errors import InputError
from intervalprop.propagation.climbing import Rows
from intervalprop.questions.requirements import Requirement

# By the model's estimate; at best and at worst for the limit, given its error. A condition is
# `POSSIBLE` if it may be met, and `SURE` if it must be.
ESTIMATE, POSSIBLE, SURE = range(3)
# A limit on more values than this counts by the worst of each of so many groups.
_GROUPS, _VALUES_AT_ONCE, _ROWS_AT_ONCE = 12, 1 << 21, 4096


class Excesses:
    """Each is `sign * (value - limit)`, which is positive where the limit is broken.

    Attributes:
        limits: Each with its requirement.
        owners: For each excess, the number of its limit.
    """

    def __init__(
        self, space: Space, requirements: Sequence[Requirement], around: bool = True
    ) -> None:
        """With `around`, a limit is `SURE` to be met at a corner between two points of a curve only
        if it is at both."""
        self._space, schema = space, space.named
        self.limits = [(it, limit) for it in requirements for limit in it.limits]
        goals, columns, offsets = goals_of(requirements, schema.coordinates, around), [], []
        own, self._between = goals_of(requirements, schema.coordinates), []
        for goal, plain, (_, limit) in zip(goals, own, self.limits, strict=True):
            offset = schema.coordinates.new_zeros(len(schema.coordinates)).double()
            offset = (offset if goal.offset is None else goal.offset) - limit.sign * limit.value
            nodes = offset.isfinite().nonzero()
            columns.append((nodes * len(schema.channels) + torch.tensor(goal.channels)).flatten())
            offsets.append(offset[nodes].repeat(1, len(goal.channels)).flatten())
            eased = (
                offset * 0
                if goal.offset is None or plain.offset is None
                else plain.offset - goal.offset
            )
            self._between.append(
                eased[nodes].repeat(1, len(goal.channels)).flatten().clamp(min=-1e30)
            )
        self._columns, order = torch.cat(columns).unique(return_inverse=True)
        self._parts = list(zip(order.split([*map(len, columns)]), offsets, strict=True))
        groups = torch.tensor([min(len(it), _GROUPS) for it in columns])
        self.owners = torch.arange(len(columns)).repeat_interleave(groups)

    @torch.no_grad()
    def __call__(self, x: Rows) -> Float[Tensor, "3 rows excesses"]:
        """By `ESTIMATE`, `POSSIBLE` and `SURE`. Where a formula has no value, they are NaN, minus
        infinity and infinity."""
        found = []
        for rows in x.split(min(_ROWS_AT_ONCE, max(1, _VALUES_AT_ONCE // len(self._columns)))):
            values = torch.stack(self._space.predict(rows, self._columns)).double()
            found.append(self._beyond(values, values[[0, 2, 1]]))
        return torch.cat(found, dim=1)

    def of_kind(self, kind: int, x: Rows) -> Float[Tensor, "rows excesses"]:
        return self(x)[kind]

    def by_limit(self, x: Rows) -> Float[Tensor, "3 rows limits"]:
        found = self(x)
        return torch.stack(
            [found[..., self.owners == it].amax(2) for it in range(len(self.limits))], 2
        )

    def caps(self, channels: int) -> Float[Tensor, "2 points channels"]:
        """Minus the least, and the greatest value that the limits leave to the first channels."""
        schema = self._space.named
        caps = torch.full((2, len(schema.coordinates) * len(schema.channels)), torch.inf).double()
        for (at, offset), (_, limit) in zip(self._parts, self.limits, strict=True):
            own = int(limit.sign > 0), self._columns[at]
            caps[own] = caps[own].minimum(-offset)
        return caps.view(2, -1, len(schema.channels))[..., :channels]

    def are_met(self, values: Float[Tensor, "rows values"]) -> Bool[Tensor, " rows"]:
        own = values[:, self._columns]
        return (self._beyond(own, own) <= 1e-9 * own.abs().amax(1, keepdim=True)).all(1)

    def undefined(self, x: Rows) -> list[str]:
        """The requirements that have no value at some of these points."""
        lacking = self.owners[~self(x)[ESTIMATE].isfinite().all(0)]
        return list(dict.fromkeys(self.limits[it][0].text for it in lacking.tolist()))

    def check_defined(self, x: Rows) -> None:
        if lacking := self.undefined(x):
            raise InputError(
                f"{lacking[0]!r} has no value in part of the box, as after a division by zero or "
                "the root of a negative number. Narrow the box, or write it another way."
            )

    def _beyond(self, upwards: Tensor, downwards: Tensor) -> Tensor:
        found = list[Tensor]()
        for (at, offset), eased, (_, limit) in zip(
            self._parts, self._between, self.limits, strict=True
        ):
            own = (upwards[..., at] if limit.sign > 0 else -downwards[..., at]) + offset
            if eased.any():
                own[[ESTIMATE, POSSIBLE]] += eased
            groups = own.tensor_split(_GROUPS, -1) if len(at) > _GROUPS else ()
            found += [it.amax(-1, keepdim=True) for it in groups] or [own]
        return torch.cat(found, dim=-1)
