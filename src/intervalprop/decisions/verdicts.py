"""Whether the bounds of each box meet the requirements."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from intervalprop import digits
from intervalprop.decisions import layout
from intervalprop.interval import Interval
from intervalprop.model.bounds import MOST_BOXES, Bounds, Listing, Printable
from intervalprop.model.query import Query
from intervalprop.questions.requirements import Requirement
from intervalprop.questions.schema import Schema

if TYPE_CHECKING:
    import pandas as pd

# From worst to best. A status is a position in this array.
WORDS = np.array(["fail", "undecided", "pass"])
FAIL, UNDECIDED, PASS = range(3)


@dataclass(frozen=True)
class Outcome:
    """How each box fares under one requirement, flags aside. All are `[boxes]`.

    Attributes:
        status: `FAIL`, `UNDECIDED` or `PASS`.
        margin: From the bound to the limit, in the output's unit; negative beyond it.
        share: The margin over the size of the limit, which compares requirements.
        point: Where the margin is least.
        channel: In which channel.
        side: Which of the requirement's limits that is.
    """

    status: Tensor
    margin: Tensor
    share: Tensor
    point: Tensor
    channel: Tensor
    side: Tensor


@dataclass(frozen=True, repr=False)
class Verdicts(Printable):
    """What `check` finds. The arrays are `[boxes]`.

    Attributes:
        verdict: "pass" if the bounds meet every requirement and no flag is set; "fail" if some
            input in the box breaks one by more than the allowance; else "undecided".
        margin: From the bound to the governing limit, in its output's unit; negative beyond it.
            Between two formulas, it is their least difference.
        governing: The requirement with the worst verdict, and then the least margin for its size.
        worst_point: For a field, the row of the coordinates at which that margin is least.
        worst_node: Its number in the solver, if the result files gave numbers.
        worst_coordinates: That row, `[boxes, dim]`.
        bounds: What was judged.
        outcomes: The details of each requirement alone, by its text.
    """

    verdict: np.ndarray
    margin: np.ndarray
    governing: np.ndarray
    worst_point: np.ndarray | None
    worst_node: np.ndarray | None
    worst_coordinates: np.ndarray | None
    bounds: Bounds
    outcomes: dict[str, Outcome]
    _listing: Listing | None = field(default=None, compare=False)

    @property
    def margins(self) -> dict[str, np.ndarray]:
        """The margin of each requirement, by its text."""
        return {text: outcome.margin.numpy() for text, outcome in self.outcomes.items()}

    def to_frame(self) -> "pd.DataFrame":
        """A row for each box, with the columns that `intervalprop propagate --require` writes."""
        assert self._listing
        return self._listing.frame()

    def _table(self) -> tuple[str, list[list[str]]]:
        margins = [digits.number(it, 3, digits.DOWN) for it in self.margin[:MOST_BOXES].tolist()]
        more = {"margin": margins, "governing": self.governing[:MOST_BOXES].tolist()}
        caption = f"Verdicts: {tallied(Counter(self.verdict.tolist()))}"
        return caption, self._listing.rows(more) if self._listing else []

    def columns(self, schema: Schema) -> dict[str, np.ndarray]:
        columns = {"verdict": self.verdict, "margin": self.margin, "governing": self.governing}
        if self.worst_point is None or self.worst_coordinates is None:
            return columns
        columns["worst_point"] = self.worst_point
        if self.worst_node is not None:
            columns["worst_node"] = self.worst_node
        if not schema.coordinate_names:
            return columns | {"worst_coordinates": self.worst_coordinates}
        axes = zip(schema.coordinate_names, self.worst_coordinates.T, strict=True)
        return columns | {f"worst_at_{name}": values for name, values in axes}


def judge(
    requirements: Sequence[Requirement], query: Query, box: Interval, bounds: Bounds
) -> Verdicts:
    safe, inner = layout.safe(bounds, query), layout.surely_reached(box, bounds, query)
    outcomes = {it.text: _outcome(it, safe, inner) for it in requirements}
    status, margin, share, point = (
        torch.stack([getattr(outcome, name) for outcome in outcomes.values()], dim=1)
        for name in ("status", "margin", "share", "point")
    )
    governing = _worst(status, share)
    status, margin, point = (it.gather(1, governing)[:, 0] for it in (status, margin, point))
    status = status.where(~flagged(bounds), status.clamp(max=UNDECIDED))
    is_field = query.schema.is_field
    numbers = query.schema.numbers if is_field and not query.listed_points else None
    return Verdicts(
        WORDS[status.numpy()],
        margin.numpy(),
        np.array(list(outcomes))[governing[:, 0].numpy()],
        point.numpy() if is_field else None,
        None if numbers is None else numbers[point].squeeze(1).long().numpy(),
        query.coordinates[point].numpy() if is_field else None,
        bounds,
        outcomes,
    )


def worst_verdict(counts: Counter[str]) -> str:
    return next((str(word) for word in WORDS if counts[word]), "pass")


def tallied(counts: Counter[str]) -> str:
    return ", ".join(f"{counts[word]:,} {word}" for word in ("pass", "fail", "undecided"))


def flagged(bounds: Bounds) -> Tensor:
    return torch.stack(list(bounds.flags.values())).any(0).cpu()


def _outcome(requirement: Requirement, safe: Interval, inner: Interval) -> Outcome:
    channels = torch.tensor(requirement.channels)
    safe, inner = safe[..., channels], inner[..., channels]
    largest = safe.lower.abs().maximum(safe.upper.abs()).flatten(1).amax(1)
    sides = []
    for limit in requirement.limits:
        margin, at = limit.margin(safe.lower, safe.upper).flatten(1).min(1)
        at_best = limit.margin(inner.lower, inner.upper).flatten(1).amin(1)
        status = torch.where(limit.met(margin), PASS, UNDECIDED).where(limit.met(at_best), FAIL)
        # Both limits of a range share one size, so that the nearer governs.
        size = max(abs(it.value) for it in requirement.limits) or largest
        share = (margin / size).nan_to_num(0.0).where(margin.isfinite(), margin)
        sides.append((status, margin, share, at))
    stacked = [torch.stack(values, dim=1) for values in zip(*sides, strict=True)]
    side = _worst(stacked[0], stacked[2])
    status, margin, share, at = (values.gather(1, side)[:, 0] for values in stacked)
    return Outcome(
        status, margin, share, at // len(channels), channels[at % len(channels)], side[:, 0]
    )


def _worst(status: Tensor, share: Tensor) -> Tensor:
    """Of each row's entries with the worst status, that with the least share: `[boxes, 1]`."""
    worst = status == status.amin(1, keepdim=True)
    return share.nan_to_num().where(worst, torch.inf).argmin(1, keepdim=True)
