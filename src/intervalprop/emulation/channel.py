"""One output, or one component of a field, as a map of a few uncertain coefficients."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import torch
from jaxtyping import Float, Int
from torch import Tensor

from intervalprop.backbones.scaling import Scaling
from intervalprop.emulation.encoding import Encoding, Inputs
from intervalprop.emulation.reduction import Link, Logarithm
from intervalprop.emulation.regressor import Moments, Regressor, Targets
from intervalprop.emulation.response import (
    ALL,
    Band,
    Coefficients,
    Monotone,
    Nodes,
    Points,
    Response,
    Values,
)
from intervalprop.emulation.tuning import SEARCH
from intervalprop.model.mesh import Resampling


@dataclass(frozen=True, eq=False)
class Channel(Response):
    """Its values are `link.undo(offset + size * coefficients @ modes)`. A scalar has one node.

    Attributes:
        modes: In float32 if there are many nodes.
        sizes: How much each coefficient varies.
        leftover: The standard deviation of what the modes leave out.
        inflation: Makes the standard deviation of the error agree with cross-validation.
        caution: The allowance, in such standard deviations.
        encoding: Gives the regressor's features.
        regressor: Gives the coefficients.
        unseen_variance: The variance of each coefficient for each unit of `encoding.unseen`.
        link: The scale on which the output is linear in the coefficients.
        offset: The mean of the runs on that scale.
        size: Keeps the coefficients near one, whatever the units.
        monotone: The input fields whose two ends hold its extremes.
        undamped: The start and the stop of those whose rough shapes the runs cannot speak for.
    """

    modes: Float[Tensor, "coefficients nodes"]
    sizes: Float[Tensor, " coefficients"]
    leftover: Float[Tensor, " nodes"]
    inflation: Float[Tensor, " nodes"]
    caution: float
    encoding: Encoding
    regressor: Regressor
    unseen_variance: Float[Tensor, " coefficients"] | None
    link: Link
    offset: Float[Tensor, " nodes"]
    size: float
    monotone: Sequence[Monotone] = ()
    undamped: Sequence[list[int]] = ()

    @property
    def nodes(self) -> int:
        return self.modes.shape[1]

    @property
    def coefficients(self) -> int:
        return len(self.modes)

    def mean(self, x: Inputs) -> Targets:
        return self.regressor.mean(self.encoding(x))

    def moments(self, x: Inputs) -> Moments:
        mean, variance = self.regressor.moments(self.encoding(x))
        if self.unseen_variance is not None:
            variance = variance + self.encoding.unseen(x)[:, None] * self.unseen_variance
        return Moments(mean, variance)

    def allowance(self, variance: Coefficients, nodes: Nodes = ALL) -> Values:
        """For the error at the nodes, from the coefficients' variance. See `allowance.py`."""
        factor = self.caution * self.inflation[nodes]
        modes = self.modes[:, nodes].to(variance.dtype) * factor
        floor = (self.leftover[nodes] * factor).square() + 1e-30
        return (variance @ modes.square()).add_(floor).sqrt()

    def band(self, mean: Coefficients, variance: Coefficients | None, nodes: Nodes = ALL) -> Band:
        estimate = mean @ self.modes[:, nodes].to(mean.dtype)
        if variance is None:
            return Band(estimate, estimate, estimate)
        allowance = self.allowance(variance.to(mean.dtype), nodes)
        return Band(estimate, estimate - allowance, estimate + allowance)

    def band_of_each(
        self, mean: Targets, variance: Targets | None, nodes: Int[Tensor, "points some"]
    ) -> Band:
        modes = self.modes.T[nodes].double()
        estimate = (mean[:, None] * modes).sum(2)
        if variance is None:
            return Band(estimate, estimate, estimate)
        squared = (variance[:, None] * modes.square()).sum(2) + self.leftover[nodes].double() ** 2
        allowance = self.caution * self.inflation[nodes] * (squared + 1e-300).sqrt()
        return Band(estimate, estimate - allowance, estimate + allowance)

    def centred(
        self, mean: Float[Tensor, "boxes points coefficients"]
    ) -> tuple[Tensor, Callable[[slice], Tensor | float]]:
        """Only differences within a box are rounded to the type of the modes."""
        changes = (mean - mean[:, :1]).to(self.modes.dtype)
        return changes, lambda nodes: mean[:, 0] @ self.modes[:, nodes].double()

    def scaled(self, y: Values) -> Values:
        """From the output's units to the model's scale. `physical` is the way back."""
        return (self.link(y) - self.offset) / (self.size or 1)

    def physical(self, values: Values, nodes: Nodes = ALL) -> Values:
        return self.link.at(lambda it: it[nodes]).undo(self.offset[nodes] + self.size * values)

    def without_unseen(self) -> Self:
        if self.unseen_variance is None:
            return self
        monotone = [dataclasses.replace(it, doubt=0.0) for it in self.monotone]
        return dataclasses.replace(self, unseen_variance=None, monotone=monotone)

    def only(self, nodes: Tensor | slice) -> "Channel":
        return self.at(lambda values: values[..., nodes])

    def at(self, resample: Callable[[Tensor], Tensor]) -> "Channel":
        """At other nodes. `resample` takes the last axis of a tensor there."""
        return dataclasses.replace(
            self,
            modes=resample(self.modes),
            leftover=resample(self.leftover).abs(),
            inflation=resample(self.inflation).clamp(min=self.inflation.min()),
            link=self.link.at(resample),
            offset=resample(self.offset),
        )

    @torch.no_grad()
    def expecting(self, x: Inputs) -> Self:
        return dataclasses.replace(self, regressor=self.regressor.expecting(self.encoding(x)))

    @cached_property
    @torch.inference_mode(False)
    def leaders(self) -> Int[Tensor, " leaders"]:
        stride = 1 + self.modes.shape[1] // SEARCH.considered_nodes
        modes = self.modes[:, ::stride] * self.sizes.sqrt()[:, None]
        lengths = modes.norm(dim=0)
        directions = modes / lengths.clamp(min=1e-300)
        unlike = (lengths > 1e-9 * lengths.max()).double()
        chosen = [int(lengths.argmax())]
        while len(chosen) < SEARCH.most_leaders:
            unlike = unlike.minimum(1 - (directions[:, chosen[-1]] @ directions).abs())
            if unlike.max() < 1e-9:
                break
            chosen.append(int(unlike.argmax()))
        return stride * torch.tensor(chosen, device=modes.device)

    @property
    def all_lead(self) -> bool:
        """Whether every node is a leader, or a multiple of one."""
        coefficients, nodes = self.modes.shape
        all_fit = len(self.leaders) < SEARCH.most_leaders and nodes < SEARCH.considered_nodes
        return all_fit or coefficients == 1

    def at_points(self, mesh: Points, points: Points) -> "Channel":
        return _interpolated(self, mesh, points)


def _interpolated(channel: Channel, mesh: Points, points: Points) -> Channel:
    """The error of the interpolation is taken as half its difference from a linear one."""
    scaling = Scaling(mesh.shape[1])
    scaling.fit_extent(mesh)
    resampling = Resampling(scaling(mesh), scaling(points.cpu()))

    def resampled(channel: Channel, linear: bool) -> Channel:
        def resample(values: Tensor) -> Tensor:
            columns = values.reshape(-1, len(mesh)).T.double()
            found = resampling(columns, linear)
            return found.T.reshape(*values.shape[:-1], -1).to(values)

        plain = channel.at(resample)
        if not isinstance(channel.link, Logarithm):
            return plain
        # The exponent is interpolated by itself, since its divisor may come near zero.
        typical = channel.link.typical
        source = _nearest_nonzero(typical, scaling(mesh))
        there = resample(typical)
        relative = channel.at(
            lambda it: (resample(it[..., source] / typical[source]) * there).to(it)
        )
        return dataclasses.replace(relative, inflation=plain.inflation)

    def with_error(fine: Channel, coarse: Channel) -> Channel:
        middle = fine.offset * 0
        of_mean = (fine.physical(middle) - coarse.physical(middle)) / (fine.size or 1)
        of_modes = ((fine.modes - coarse.modes) * fine.sizes[:, None]).norm(dim=0)
        error = of_mean.hypot(of_modes) / 2
        if isinstance(fine.link, Logarithm) and fine.caution:
            # So that the allowance grows in proportion to this error, not with its exponential.
            unit = fine.link.typical.abs() / (fine.size or 1) / fine.caution
            error = (unit * (error / unit).log1p()).where(unit > 0, error)
        error = error / fine.inflation
        return dataclasses.replace(fine, leftover=fine.leftover.hypot(error.to(fine.leftover)))

    return with_error(resampled(channel, linear=False), resampled(channel, linear=True))


def _nearest_nonzero(values: Float[Tensor, " nodes"], mesh: Float[Tensor, "nodes dim"]) -> Tensor:
    from scipy.spatial import KDTree

    nodes = values.cpu().nonzero()[:, 0]
    nearest = KDTree(mesh[nodes].numpy()).query(mesh.numpy())[1]
    return nodes[torch.as_tensor(nearest)].to(values.device)
