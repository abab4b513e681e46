"""All that is known of the solver: the runs that gave results, and those that failed."""

from dataclasses import dataclass

import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop.model.schema import Schema
from intervalprop.studies.space import Rows, Space


@dataclass(frozen=True)
class Evidence:
    """`labels` say where to find each good run. There is no `schema` before the first.

    `notes` tell the user how files of runs were read.
    """

    schema: Schema | None
    x: Rows
    y: Float[Tensor, "runs values"]
    labels: list[str]
    failed: Rows
    notes: tuple[str, ...] = ()

    @classmethod
    def none(cls, space: Space) -> "Evidence":
        return cls(None, space.rows([]), torch.zeros(0, 0), [], space.rows([]))

    @property
    def tried(self) -> Rows:
        return torch.cat([self.x, self.failed])

    def __add__(self, other: "Evidence") -> "Evidence":
        if self.schema and other.schema:
            self.schema.check_same(other.schema)
        y = torch.cat([self.y, other.y]) if self.labels and other.labels else None
        return Evidence(
            self.schema or other.schema,
            torch.cat([self.x, other.x]),
            (self.y if self.labels else other.y) if y is None else y,
            self.labels + other.labels,
            torch.cat([self.failed, other.failed]),
            self.notes + other.notes,
        )
