"""The ranges of all channels of an emulator over boxes."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from intervalprop.interval import Interval
from intervalprop.model.emulator.channel import Channel
from intervalprop.model.emulator.support import Support
from intervalprop.propagation.shared_search import SharedSearch
from intervalprop.propagation.whole import Whole

# Groups of samples, and samples in each, for boxes up to each share of the runs' range.
_EFFORTS = {0.6: (2, 32), torch.inf: (8, 128)}
_OF_FIELDS = (2, 128)


class Extremes(NamedTuple):
    """The `_at` are empty unless they were asked for.

    Attributes:
        estimate: The model's own range.
        safe: With the allowance for its error.
        inner: What the output still reaches with the allowance counted against it.
    """

    estimate: Interval
    safe: Interval
    inner: Interval
    estimate_at: Float[Tensor, "boxes 2 values inputs"]
    safe_at: Float[Tensor, "boxes 2 values inputs"]


@dataclass(frozen=True, eq=False)
class Ranges:
    """With a `basis`, the boxes bound its coefficients."""

    channels: list[Channel]
    support: Support
    hints: Float[Tensor, "hints inputs"]
    discrete: Bool[Tensor, " inputs"]
    basis: Float[Tensor, "coefficients inputs"] | None

    def estimate(self, box: Interval) -> Interval:
        return Interval(*self._search(box, allowing=False, locate=False)[0][0])

    def extremes(self, box: Interval, locate: bool) -> Extremes:
        (estimate, safe, inner), at = self._search(box, True, locate)
        at = at.transpose(1, 2)
        return Extremes(Interval(*estimate), Interval(*safe), Interval(*inner), at[0], at[1])

    def _search(self, box: Interval, allowing: bool, locate: bool) -> tuple[Tensor, Tensor]:
        box, nodes = box.to(torch.float64), self.channels[0].modes.shape[1]
        shape = (3 if allowing else 1, 2, len(box), nodes, len(self.channels))
        values = box.lower.new_empty(shape)
        at = values.new_empty(2, *shape[1:], len(self.discrete) if locate else 0)
        for rows, effort in self._efforts(box, nodes):
            for index, channel in enumerate(self.channels):
                found = self._searcher(channel, allowing)(box[rows], *effort, locate)
                values[:, :, rows, :, index] = channel.physical(found.values)
                if found.at is not None:
                    at[:, :, rows, :, index] = self._inputs_of(found.at)
        return values.flatten(3), at.flatten(3, 4)

    def _efforts(self, box: Interval, nodes: int) -> list[tuple[Tensor, tuple[int, int]]]:
        """A box gets the same search whichever boxes it comes with."""
        hull = box if self.basis is None else box @ self.basis
        share = (hull.width / (self.support.high - self.support.low).clamp(min=1e-300)).amax(1)
        level = torch.bucketize(share, share.new_tensor([0, *_EFFORTS]))
        efforts = [(1, 1), *(_EFFORTS.values() if nodes == 1 else [_OF_FIELDS] * len(_EFFORTS))]
        return [((level == i).nonzero()[:, 0], efforts[i]) for i in level.unique().tolist()]

    def _searcher(self, channel: Channel, allowing: bool) -> SharedSearch:
        whole, hints = self.discrete, self.hints
        if self.basis is not None:
            whole = (self.basis[:, whole] == 1).any(1) & (self.basis.count_nonzero(1) == 1)
            hints = hints.new_empty(0, len(whole))
        return SharedSearch(channel, allowing, Whole(whole), hints, self._inputs_of)

    def _inputs_of(self, points: Tensor) -> Tensor:
        return points if self.basis is None else points @ self.basis
