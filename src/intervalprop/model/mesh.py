"""Where new points lie in the training mesh, and values of that mesh at them."""

import math
import warnings

import torch
from torch import Tensor

from intervalprop.errors import BoundsWarning


def resolution(mesh: Tensor) -> tuple[float, ...]:
    """Points along each axis: exact on a full grid, and the root of their number if scattered."""
    distinct = [len(axis.unique()) for axis in mesh.T]
    filled = min(1.0, len(mesh) / math.prod(distinct))
    return tuple(count * filled ** (1 / len(distinct)) for count in distinct)


class Neighbours:
    """The training points around each new point. Both are `[points, dim]` in scaled units."""

    def __init__(self, mesh: Tensor, points: Tensor) -> None:
        from scipy.spatial import KDTree

        # Measured in cells, a grid that is fine along one axis only has neighbours along all.
        cells = torch.tensor(resolution(mesh), dtype=torch.float64)
        self._mesh, self._points = (it.cpu().double() * cells for it in (mesh, points))
        self._tree = KDTree(self._mesh.numpy())

    def off_mesh(self) -> Tensor:
        """Which points lie beyond the mesh's extent, or more than two spacings into a hole."""
        low, high = self._mesh.aminmax(dim=0)
        slack = 1e-5 * (high - low).clamp(min=1)
        beyond = ((self._points < low - slack) | (self._points > high + slack)).any(1)
        distance, nearest = self._nearest(self._points, 1)
        spacing = self._nearest(self._mesh[nearest[:, 0]], 2 * len(low) + 1)[0][:, -1]
        return beyond | (distance[:, 0] > 2 * spacing)

    def interpolate(self, values: Tensor, degree: int = 2) -> Tensor:
        """`[mesh, channels]` at the points, by local fits of degree 1 or 2 through the nodes."""
        distance, nearest = self._nearest(self._points, 4 * 3 ** (self._mesh.shape[1] - 1))
        reach = distance[:, -1:].clamp(min=1e-30)
        offsets = (self._mesh[nearest] - self._points[:, None]) / reach[..., None]
        first, second = torch.triu_indices(offsets.shape[2], offsets.shape[2])
        # Each degree is smaller than the last, so that an underdetermined fit prefers the lower.
        offsets = offsets / 300
        constant = torch.ones_like(offsets[..., :1])
        terms = torch.cat([constant, offsets, offsets[..., first] * offsets[..., second]], dim=2)
        terms = terms if degree == 2 else terms[..., : 1 + offsets.shape[2]]
        weight = 1 / (distance / reach + 1e-3)[..., None] ** 1.5
        shares = torch.linalg.pinv(weight * terms, rtol=1e-13)[:, :1] * weight.mT
        return (shares @ values.cpu()[nearest])[:, 0].to(values)

    def _nearest(self, points: Tensor, count: int) -> tuple[Tensor, Tensor]:
        ranks = list(range(1, min(count, len(self._mesh)) + 1))
        distance, index = self._tree.query(points.numpy(), ranks)
        return torch.as_tensor(distance), torch.as_tensor(index)


def neighbours_of(mesh: Tensor, points: Tensor) -> Neighbours:
    """With a warning if some points have none."""
    neighbours = Neighbours(mesh, points)
    if outside := int(neighbours.off_mesh().sum()):
        message = f"{outside} of the coordinates lie beyond the training mesh; distrust them."
        warnings.warn(message, BoundsWarning, stacklevel=2)
    return neighbours
