"""Both ends of every output."""

import math

from intervalprop.studies.acquisition import Acquisition
from intervalprop.studies.aims.aim import Advice, Aim, Standing
from intervalprop.studies.space import InputSpace, Rows
from intervalprop.studies.tuning import STUDY


class AllRanges(Aim):
    caution = STUDY.caution

    def advise(self, pending: Rows) -> Advice | None:
        acquisition = Acquisition(self.outlook, pending, self.seed)
        if len(x := acquisition.tightening(STUDY.aim * self.tolerance)):
            return Advice(x, "bound")
        if len(x := acquisition.cornering()) or len(x := acquisition.explaining()):
            return Advice(x, "check", math.inf)
        if not len(x := acquisition.checking()):
            return None
        if not self.outlook.widest.any():
            return Advice(x, "check", STUDY.checks_if_flat)
        vague = acquisition.allowance(x) > STUDY.vague * self.tolerance
        return Advice(x, "check", most_checks(self.space) if vague else STUDY.fewest_checks)

    @property
    def standing(self) -> Standing:
        text = f"the bounds exceed what was attained by {self.outlook.gap_in_words} of the width"
        return Standing(self.outlook.gap <= self.tolerance, text)

    def last_discovery(self) -> int:
        return self.outlook.last_discovery(self.tolerance)


def most_checks(
    space: InputSpace, most: int = STUDY.most_checks, inputs: int = STUDY.checked_inputs
) -> int:
    """A few runs can narrow the gaps between runs in a few dimensions only."""
    share = min(1.0, inputs / int(space.varying.sum())) ** 2
    return max(STUDY.fewest_checks, round(most * share))
