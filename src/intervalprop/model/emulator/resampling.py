"""An emulator's fields at other points than its nodes."""

import dataclasses

import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop.backbones.scaling import Scaling
from intervalprop.model.emulator.channel import Channel
from intervalprop.model.emulator.links import Logarithm
from intervalprop.model.mesh import neighbours_of


def at_points(
    channels: list[Channel], mesh: Float[Tensor, "nodes dim"], points: Float[Tensor, "points dim"]
) -> list[Channel]:
    """By interpolation, whose own error is taken as half its difference from a linear one."""
    scaling = Scaling(mesh.shape[1])
    scaling.fit_extent(mesh)
    neighbours = neighbours_of(scaling(mesh), scaling(points.cpu()))

    def resampled(channel: Channel, degree: int) -> Channel:
        def resample(values: Tensor) -> Tensor:
            columns = values.reshape(-1, len(mesh)).T.double()
            found = neighbours.interpolate(columns, degree)
            return found.T.reshape(*values.shape[:-1], -1).to(values)

        plain = channel.at(resample)
        if not isinstance(channel.link, Logarithm):
            return plain
        # The exponent is interpolated by itself, since its divisor may come near zero.
        typical, source = (
            channel.link.typical,
            _nearest_nonzero(channel.link.typical, scaling(mesh)),
        )
        there = resample(typical)
        relative = channel.at(
            lambda it: (resample(it[..., source] / typical[source]) * there).to(it)
        )
        return dataclasses.replace(relative, inflation=plain.inflation)

    def with_error(fine: Channel, coarse: Channel) -> Channel:
        of_mean = (fine.physical(fine.offset * 0) - coarse.physical(fine.offset * 0)) / (
            fine.size or 1
        )
        of_modes = ((fine.modes - coarse.modes) * fine.sizes[:, None]).norm(dim=0)
        error = of_mean.hypot(of_modes) / 2
        if isinstance(fine.link, Logarithm) and fine.caution:
            # So that the allowance grows in proportion to this error, not with its exponential.
            unit = fine.link.typical.abs() / (fine.size or 1) / fine.caution
            error = (unit * (error / unit).log1p()).where(unit > 0, error)
        error = error / fine.inflation
        return dataclasses.replace(fine, leftover=fine.leftover.hypot(error.to(fine.leftover)))

    return [with_error(resampled(it, degree=2), resampled(it, degree=1)) for it in channels]


def _nearest_nonzero(values: Float[Tensor, " nodes"], mesh: Float[Tensor, "nodes dim"]) -> Tensor:
    from scipy.spatial import KDTree

    nodes = values.cpu().nonzero()[:, 0]
    return nodes[torch.as_tensor(KDTree(mesh[nodes].numpy()).query(mesh.numpy())[1])].to(
        values.device
    )
