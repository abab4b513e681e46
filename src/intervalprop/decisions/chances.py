"""The probabilities of some boxes, as a user gets them, and the verdict that they give."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from tqdm import tqdm

from intervalprop import digits
from intervalprop.decisions.given import Conditioned
from intervalprop.decisions.probabilities import Chance, Reliability, Scatter
from intervalprop.decisions.spaces import Space
from intervalprop.decisions.verdicts import FAIL, PASS, UNDECIDED, WORDS, Verdicts, flagged
from intervalprop.errors import InputError
from intervalprop.interval import Interval
from intervalprop.model.bounds import Bounds, Listing, Printable
from intervalprop.questions.boxes import Listed
from intervalprop.questions.distributions import on_tails
from intervalprop.questions.question import Question
from intervalprop.questions.requirements import Requirement
from intervalprop.questions.tables import Columns, Distributions

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ("lower", "upper", "estimate_lower", "estimate_upper", "outside")
# What lies outside the runs raises a flag from this share of the upper bound.
_NOTABLE = 0.2
_ENDLESS = (
    "The bounds meet the requirements, but leave out the far tails of a distribution. For a "
    "verdict, give `allowed_probability`, or truncate it at both ends."
)
_NARROWED = (
    "What is given of an output would also narrow a distribution, and the probability does not "
    "allow for that, so it decides nothing. Put what was measured into the inputs' ranges and "
    "distributions, and take the condition out."
)


@dataclass(frozen=True, repr=False)
class Probability(Printable):
    """What `probability` finds: the chance of breaking any requirement. The arrays are `[boxes]`.

    Attributes:
        lower: The least over all the ranges, with the model's error and the sampling error.
        upper: The greatest.
        estimate_lower: The least by the model's estimate alone.
        estimate_upper: The greatest.
        outside: The part of `upper` that lies beyond the runs, and so counts as broken.
        flags: By reason, the boxes whose bounds deserve less trust.
        verdict: With `allowed_probability`, "pass", "fail" or "undecided".
    """

    lower: np.ndarray
    upper: np.ndarray
    estimate_lower: np.ndarray
    estimate_upper: np.ndarray
    outside: np.ndarray
    flags: dict[str, np.ndarray]
    verdict: np.ndarray | None
    _listing: Listing = field(compare=False)

    @classmethod
    def of(cls, listing: Listing, judged: bool) -> "Probability":
        added, flags = (
            listing.added,
            {k: it.cpu().numpy() for k, it in listing.bounds.flags.items()},
        )
        arrays = {name: added[f"probability_{name}"] for name in _COLUMNS}
        return cls(
            **arrays, flags=flags, verdict=added["verdict"] if judged else None, _listing=listing
        )

    def to_frame(self) -> "pd.DataFrame":
        """A row for each box, with the columns that `intervalprop propagate` writes."""
        return self._listing.frame()

    def _table(self) -> tuple[str, list[list[str]]]:
        rows = self._listing.rows({"verdict": []} if self.verdict is None else {})
        return f"Probabilities of {self._listing.shown}", rows


class Chances:
    """Works them out for the boxes that have `distributions`, and judges those."""

    def __init__(
        self,
        space: Space,
        requirements: Sequence[Requirement],
        distributions: Distributions,
        question: Question,
        listed: Listed,
    ) -> None:
        self.space, self.requirements, self.distributions = space, requirements, distributions
        self.allowed, self._listed = question.allowed_probability, listed
        # Without an allowed probability, whether a verdict is wanted all the same.
        self.judges = True
        self.found, self.remarks = dict[int, Chance](), dict[str, str]()
        self._narrowed = set[int]()

    @property
    def decide(self) -> bool:
        """Whether the verdicts so far rest on probabilities."""
        return bool(self.found) and self.allowed is not None

    def reliability(self, box: Interval, row: int) -> Reliability:
        """`box` is `[inputs]`, and has this number."""
        own = self.distributions[row]
        if isinstance(space := self.space, Conditioned):
            random = {space.schema.input_labels[at] for at in own}
            for tie in filter(space.reader.is_tie, space.conditions):
                if named := sorted(space.reader.names_in(tie) & random):
                    raise InputError(
                        f"{tie.text!r} ties '{named[0]}', which has a distribution. Those are "
                        "independent: give it a range, or truncate it with `lower` and `upper`."
                    )
        return Reliability(Scatter(space, box, own, self._listed), self.requirements)

    def of(self, box: Interval, first: int) -> dict[int, Chance]:
        """By row, of boxes whose numbers start at `first`."""
        if not self.requirements or not self.distributions:
            if self.requirements and self.allowed is not None:
                raise InputError(
                    "`allowed_probability` needs an input with a distribution, as N(4.5, 0.01)."
                )
            return {}
        if first and not self.found:
            raise InputError("Only later boxes have distributions. Put one of those first.")
        rows = [row for row in range(len(box)) if first + row in self.distributions]
        for row in tqdm(rows, "Probabilities", unit="box", delay=3, leave=False):
            reliability = self.reliability(box[row], first + row)
            self.found[first + row] = chance = reliability.chance()
            if self.is_mostly_outside(chance):
                self.remarks.setdefault("outside", _on_outside(chance, reliability))
            if reliability.scatter.is_narrowed():
                self._narrowed.add(first + row)
                self.remarks["narrowed"] = _NARROWED
        return {row: self.found[first + row] for row in rows}

    def is_mostly_outside(self, chance: Chance) -> bool:
        """A pass stands, since all of that was counted as broken."""
        return chance.outside > _NOTABLE * chance.upper and chance.upper > (self.allowed or 1e-9)

    def flagged(self, bounds: Bounds, chances: dict[int, Chance]) -> Bounds:
        outside = bounds.flags["outside_range"].clone()
        outside[[row for row, it in chances.items() if self.is_mostly_outside(it)]] = True
        return replace(bounds, flags=bounds.flags | {"outside_range": outside})

    def columns(self, chances: dict[int, Chance], verdicts: Verdicts) -> Columns:
        """A box with no distribution has the probability 0 or 1, as far as its verdict tells."""
        if not self.found:
            return {}
        found = {name: np.zeros(len(verdicts.verdict)) for name in _COLUMNS}
        found["upper"] += verdicts.verdict != "pass"
        found["estimate_upper"] += verdicts.verdict == "fail"
        for row, chance in chances.items():
            for name, values in found.items():
                values[row] = getattr(chance, name)
        return {f"probability_{name}": values for name, values in found.items()}

    def judged(self, verdicts: Verdicts, chances: dict[int, Chance], first: int) -> Verdicts:
        """By the probability, if one is allowed. If not, tails without an end cannot pass."""
        words, margin = verdicts.verdict.copy(), verdicts.margin.copy()
        governing, settling = verdicts.governing.astype(object), dict(verdicts._settling)
        is_doubtful = flagged(verdicts.bounds) | (
            self.space.surrogate.provenance.unread is not None
        )
        for row, chance in chances.items():
            if self.allowed is not None:
                status = FAIL if chance.reached > self.allowed else UNDECIDED
                status = PASS if chance.upper <= self.allowed and not is_doubtful[row] else status
                status = UNDECIDED if first + row in self._narrowed else status
                margin[row], governing[row] = self.allowed - chance.upper, self.text
                settling.pop(row, None)
            elif words[row] == "pass" and not all(
                it.is_bounded for it in self.distributions[first + row].values()
            ):
                status = UNDECIDED
                self.remarks |= {"endless": _ENDLESS} if self.judges else {}
            else:
                continue
            words[row] = WORDS[status]
            for outcome in verdicts.outcomes.values():
                outcome.status[row] = status
        return replace(
            verdicts,
            verdict=words,
            margin=margin,
            governing=governing.astype(str),
            _settling=settling,
        )

    @property
    def on_tails(self) -> str:
        return on_tails(self.distributions)

    @property
    def text(self) -> str:
        return f"probability <= {self.allowed:g}"


def in_words(chance: Chance) -> str:
    return " to ".join(digits.probabilities(chance.lower, chance.upper))


def _on_outside(chance: Chance, reliability: Reliability) -> str:
    scatter = reliability.scatter
    tails = scatter.beyond(chance.worst[None], reliability.known)[0]
    where = "where the runs leave a gap"
    if tails.sum() > chance.outside / 2:
        most = scatter.labels[[*scatter.distributions][tails.argmax()]]
        where = f"beyond the runs' range, most of it in {most}"
    return (
        f"Of the probability's upper bound, {digits.probability(chance.outside, digits.UP)} lies "
        f"{where}, and counts as broken. Add runs out there, or truncate the distribution."
    )
