"""The training mesh, and its values at new points, as tensors."""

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


class Resampling:
    """From the mesh to the points, both `[points, dim]` in scaled units. Warns of any off it."""

    def __init__(self, mesh: Tensor, points: Tensor) -> None:
        from intervalprop.files import interpolation  # It needs scipy, which is slow to import.

        self._mesh, self._points = (it.cpu().double().numpy() for it in (mesh, points))
        self._interpolate = interpolation.interpolate
        if outside := interpolation.off_mesh(self._mesh, self._points).sum():
            message = f"{outside} of the coordinates lie beyond the training mesh; distrust them."
            warnings.warn(message, BoundsWarning, stacklevel=2)

    def __call__(self, values: Tensor, linear: bool = False) -> Tensor:
        """Of `[mesh, channels]`."""
        found = self._interpolate(self._mesh, values.cpu().double().numpy(), self._points, linear)
        return torch.from_numpy(found).to(values)
