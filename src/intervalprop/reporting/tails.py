"""What the report shows of one box's probability."""

from functools import cached_property

import numpy as np
import torch

from intervalprop.decisions.excess import POSSIBLE, SURE
from intervalprop.decisions.probabilities import Chance, Reliability
from intervalprop.propagation.rare_events import Proposal

_SAMPLES, _LEVELS, _OTHER_CASES, _MOST_RANGES = 8192, 200, 12, 12


class Tails:
    """Of the limit that is the likeliest to be broken.

    Attributes:
        values: Of its output; or where the limit changes over a field, of the excess over it.
        beyond: `[2, values]`: the least and the greatest probability of going beyond each.
    """

    @torch.no_grad()
    def __init__(self, reliability: Reliability, chance: Chance) -> None:
        self.chance, self._reliability, scatter = chance, reliability, reliability.scatter
        parts = [
            reliability.proposal(chance.worst, SURE),
            reliability.proposal(chance.best, POSSIBLE),
        ]
        plain = Proposal.plain(len(scatter.distributions))
        u, weights = Proposal.mixed([*parts, plain], [1, 1, 2]).sample(_SAMPLES)
        others = scatter.candidates()
        others = others[:: 1 + len(others) // _OTHER_CASES]
        excess = torch.stack(
            [
                reliability.excesses.by_limit(scatter.points(case[None], u)[0]).nan_to_num(
                    0, 1e30, -1e30
                )
                for case in (chance.worst, chance.best, *others)
            ]
        )
        blurred = (excess[0, SURE] / excess[0, SURE].std(0).clamp(min=1e-300) * 10).sigmoid()
        which = int((weights @ blurred).argmax())
        self.requirement, self.limit = reliability.excesses.limits[which]
        excess = excess[:, [POSSIBLE, SURE], :, which]
        low, high = np.quantile(excess[excess.abs() < 1e29].numpy(), [0.002, 0.99])
        levels = torch.linspace(
            min(low, 0), max(high, 0.05 * (high - low)), _LEVELS, dtype=torch.float64
        )
        each = (
            torch.stack([(excess > it).double() @ weights for it in levels], dim=2) / weights.sum()
        )
        self.beyond = torch.stack([each[:, 0].amin(0), each[:, 1].amax(0)]).numpy()
        self.at_limit = 0.0 if self.limit.course else self.limit.value
        self.values = self.at_limit + self.limit.sign * levels.numpy()

    @cached_property
    @torch.no_grad()
    def costs(self) -> list[tuple[str, float]]:
        """By range, the upper bound with that one at its middle and the others at their worst."""
        scatter, found = self._reliability.scatter, []
        for at in scatter.free[:_MOST_RANGES]:
            case = self.chance.worst.clone()
            case[at] = scatter.unknowns.centre[at]
            if len(allowed := scatter.allowed(case[None])):
                upper = self._reliability.at_most(allowed[0])[0]
                found.append((scatter.labels[at], min(upper, self.chance.upper)))
        return sorted(found, key=lambda it: it[1])
