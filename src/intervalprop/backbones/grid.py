"""A mesh as the cells of a grid, on which input fields and outputs are images."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import torch
from jaxtyping import Float, Int
from torch import Tensor

from intervalprop.spec import Stored

# Solvers print five or six digits of a position.
_ROUNDING = 1e-4
_LEAST_FILLED, _FEWEST_POINTS = 0.4, 8


@dataclass(frozen=True, eq=False)
class Grid(Stored):
    """It may have holes, and its lines may be unevenly spaced.

    Attributes:
        shape: The lines along each axis.
        cells: The cell of each point, counted along the last axis first.
        fields: For each input field, its input at each point.
        scalars: The other inputs.
    """

    shape: list[int]
    cells: Int[Tensor, " points"]
    fields: Int[Tensor, "fields points"]
    scalars: Int[Tensor, " scalars"]

    @classmethod
    def of(
        cls, inputs: Iterable[tuple[int, ...]], mesh: Float[Tensor, "points dim"]
    ) -> "Grid | None":
        """An input with a value for each point is taken to list them as the outputs do.

        None if no input has, or if the points lie on no grid.
        """
        sizes, shape = list(map(math.prod, inputs)), list[int]()
        cells = torch.zeros(len(mesh), dtype=torch.long)
        for values, order in zip(*mesh.cpu().T.sort(dim=1), strict=True):
            steps = values.diff(prepend=values[:1]) > _ROUNDING * (values[-1] - values[0])
            if (lines := int(steps.sum()) + 1) > 1:
                shape.append(lines)
                cells = cells * lines + steps.cumsum(0)[order.argsort()]
        is_grid = 0 < len(shape) <= 3 and len(cells.unique()) == len(mesh)
        if not is_grid or len(mesh) < max(_FEWEST_POINTS, _LEAST_FILLED * math.prod(shape)):
            return None
        parts = torch.arange(sum(sizes)).split(sizes)
        if not (fields := [it for it in parts if len(it) == len(mesh)]):
            return None
        scalars = torch.cat([cells[:0], *(it for it in parts if len(it) != len(mesh))])
        return cls(shape, cells, torch.stack(fields), scalars)

    @property
    def planes(self) -> int:
        """Of the image of one sample's inputs."""
        return len(self.fields) + len(self.scalars)

    def image(self, x: Float[Tensor, "rows copies inputs"]) -> Float[Tensor, "rows planes ..."]:
        """After the inputs come the place along each axis, and a one. Holes are zero."""
        rows, points, cells = x.shape[0], len(self.cells), self.cells.to(x.device)
        lines = torch.cartesian_prod(*(torch.linspace(-1, 1, it) for it in self.shape))
        places = torch.nn.functional.pad(lines.view(len(lines), -1), (0, 1), value=1).to(x)[cells]
        planes = [
            x[:, :, self.fields.to(x.device)].flatten(1, 2),
            x[:, :, self.scalars.to(x.device), None].flatten(1, 2).expand(-1, -1, points),
            places.T.expand(rows, -1, -1),
        ]
        source = cells.new_full((len(lines),), points).scatter(
            0, cells, torch.arange(points).to(cells)
        )
        padded = torch.nn.functional.pad(torch.cat(planes, dim=1), (0, 1))
        return padded[:, :, source].unflatten(2, self.shape)

    def at_points(
        self, image: Float[Tensor, "rows planes ..."]
    ) -> Float[Tensor, "rows planes points"]:
        return image.flatten(2)[:, :, self.cells.to(image.device)]
