"""What a model keeps of its runs: the guesses made in reading them, and what they gave."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor
from torch.compiler import is_exporting

from intervalprop.files.results.gathering import Results
from intervalprop.files.results.result import distinct
from intervalprop.interval import Interval
from intervalprop.spec import Stored

# So that the runs add little to a checkpoint, and next to no time to a box.
_MOST_RUNS, _MOST_VALUES, _PAIRS_AT_ONCE = 1000, 1 << 18, 1 << 22
# Four to this power is still a float64.
_RANKED = 250


@dataclass(frozen=True, eq=False)
class KeptRuns(Stored):
    """Real runs, which no bound may contradict. Of very many, those with extreme results.

    Attributes:
        nodes: Of a large field, only those at which some run has an extreme.
        labels: Where the user finds each run.
        failed: The inputs of runs that gave no result.
    """

    x: Float[Tensor, "runs inputs"]
    nodes: Int[Tensor, " nodes"]
    y: Float[Tensor, "runs nodes channels"]
    labels: list[str]
    failed: Float[Tensor, "failed inputs"]

    @classmethod
    def of(
        cls,
        x: Tensor,
        y: Float[Tensor, "runs points channels"],
        labels: Sequence[Any],
        failed: Tensor,
    ) -> "KeptRuns":
        """A label that is a number is that of a row."""
        rows, most = torch.arange(len(x)), min(_MOST_RUNS, _MOST_VALUES // x.shape[1])
        if len(x) > most:
            ranks = torch.cat([y.amin(1), -y.amax(1)], dim=1).argsort(0).argsort(0)
            rows = ranks.amin(1).argsort(stable=True)[:most].sort().values
        nodes = torch.arange(y.shape[1])
        if len(rows) * y[0].numel() > _MOST_VALUES:
            nodes = torch.cat([y.argmin(1)[rows], y.argmax(1)[rows]]).unique()
        named = [labels[row] if len(labels) == len(x) else "a run" for row in rows.tolist()]
        named = [it if isinstance(it, str) else f"row {it}" for it in named]
        return cls(x[rows], nodes, y[rows[:, None], nodes], named, failed[:most].clone())

    def within(self, box: Interval) -> Bool[Tensor, "boxes runs"]:
        slack = 1e-12 * self.x.abs()
        parts = box.to("cpu").split(max(1, _PAIRS_AT_ONCE // max(1, self.x.numel())))
        return torch.cat([it[:, None].contains(self.x, slack).all(2) for it in parts])

    def enclose(self, box: Interval, values: dict[str, Tensor]) -> None:
        """Widen the fields of `Bounds`, `[boxes, points * channels]`, to the runs in each box."""
        inside, device = self.within(box), box.lower.device
        channels = self.y.shape[2]
        columns = (self.nodes[:, None] * channels + torch.arange(channels)).flatten().to(device)
        if is_exporting():
            for end, sign in (("lower", -1), ("upper", 1)):
                reached = _greatest(sign * self.y.flatten(1), inside)
                values[end][:, columns] = sign * reached.maximum(sign * values[end][:, columns])
            return
        for run in inside.any(0).nonzero()[:, 0].tolist():
            at = inside[:, run].nonzero().to(device), columns
            y = self.y[run].flatten().to(device)
            for end, outer in (("lower", torch.minimum), ("upper", torch.maximum)):
                if f"{end}_at" in values:
                    moved = outer(values[end][at], y) != values[end][at]
                    x = self.x[run].to(device)
                    values[f"{end}_at"][at] = x.where(moved[..., None], values[f"{end}_at"][at])
                for name in {end, f"inner_{end}"} & set(values):
                    values[name][at] = outer(values[name][at], y)


def _greatest(y: Float[Tensor, "runs values"], inside: Bool[Tensor, "boxes runs"]) -> Tensor:
    """Among the runs in each box, `[boxes, values]`, with no loop that depends on the boxes.

    A sum of distinct powers of four shows its largest power, so one product finds the highest rank.
    """
    found = []
    for own, within in zip(y.split(_RANKED), inside.split(_RANKED, dim=1), strict=True):
        ordered, order = own.sort(0)
        ordered = torch.cat([torch.full_like(own[:1], -torch.inf), ordered])
        sums = 1 + within.double() @ 4.0 ** (1 + order.argsort(0).double())
        found.append(ordered.gather(0, (sums.log() / math.log(4)).round().long()))
    return torch.stack(found).amax(0)


@dataclass(frozen=True, eq=False)
class Provenance(Stored):
    """Its tensors stay on the CPU.

    Attributes:
        notes: Each guess that changes a number, with the option that overrules it.
        options: The user's `steps` and `status`, with which further runs are read.
        unread: How far another plausible reading, such as an earlier step, goes below and above
            a run's. A limit within that reach does not pass.
        loss: The greatest error of bringing a run onto the model's mesh. The bounds add it.
        ties: The linear relations that all runs keep, as conditions.
    """

    notes: list[str] = field(default_factory=list)
    options: dict[str, str] = field(default_factory=dict)
    unread: Float[Tensor, "2 channels"] | None = None
    loss: Float[Tensor, " values"] | None = None
    runs: KeptRuns | None = None
    ties: list[str] = field(default_factory=list)

    def __add__(self, other: "Provenance") -> "Provenance":
        """That of both sets of runs, but for the runs themselves."""

        def greater(ours: Tensor | None, theirs: Tensor | None) -> Tensor | None:
            return theirs if ours is None else ours if theirs is None else ours.maximum(theirs)

        return Provenance(
            distinct([*self.notes, *other.notes]),
            self.options | other.options,
            greater(self.unread, other.unread),
            greater(self.loss, other.loss),
        )

    @classmethod
    def of(cls, results: Results, before: int = 0) -> "Provenance":
        """`before` counts the outputs that precede those from the result files."""
        unread = loss = None
        if results.unread is not None and results.unread.any():
            unread = torch.nn.functional.pad(torch.tensor(results.unread).double(), (before, 0))
        if results.loss is not None:
            loss = torch.tensor(results.loss).flatten()
        return cls(results.guesses, {}, unread, loss)
