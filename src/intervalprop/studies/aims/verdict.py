"""Whether the box meets the requirements: a real run that breaks one, or bounds that meet all."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop import digits
from intervalprop.decisions.excess import ESTIMATE, POSSIBLE, SURE, Excesses
from intervalprop.decisions.given import Conditioned
from intervalprop.decisions.posing import Posed
from intervalprop.decisions.verdicts import Verdicts
from intervalprop.decisions.worst_cases import goals_of, worst_cases
from intervalprop.interval import Interval
from intervalprop.propagation.climbing import pattern
from intervalprop.propagation.region import Region
from intervalprop.studies.acquisition import Acquisition, Improvement, Scores
from intervalprop.studies.aims.aim import Advice, Aim, Standing
from intervalprop.studies.aims.ranges import most_checks
from intervalprop.studies.outlook import Outlook
from intervalprop.studies.space import Rows
from intervalprop.studies.tuning import STUDY


class Deciding(Acquisition):
    """Its scores are how far a run would go beyond each limit, as a share of the runs' spread."""

    def __init__(self, outlook: Outlook, pending: Rows, seed: int, posed: Posed) -> None:
        super().__init__(outlook, pending, seed)
        posed = outlook.posed(self.emulator) if len(pending) else posed
        self._posed, self._excesses = (
            posed.chances.space,
            Excesses(posed.chances.space, posed.requirements, around=False),
        )
        self._box = posed.boxes.whole(posed.space.schema)[0][0]
        extras = self._box[len(self.space.inputs) :]
        unit = (
            pattern(len(extras), 1, 4 << min(len(extras), 3)).double()
            if len(extras)
            else torch.zeros(1, 0)
        )
        self._extras = extras.centre + extras.radius * unit[(unit.abs() == 1).all(1)]
        at_runs = self._beyond(outlook.evidence.x)[ESTIMATE].nan_to_num(0, 0, 0)
        self.spread = (at_runs.amax(0) - at_runs.amin(0)).maximum(
            1e-9 * at_runs.abs().amax(0) + 1e-150
        )
        self.at_runs = (at_runs / self.spread)[self.space.holds(outlook.evidence.x)]

    def confirming(self) -> Rows:
        """The worst case of some limit by the estimate, unless a run has come about as far."""
        reached = self.at_runs.amax(0)
        if len(self.pending):
            reached = reached.maximum(self._improvement(self.pending).estimate.amax((0, 1)))
        enough = _notable(reached)

        def gain(x: Rows) -> Scores:
            return ((self._improvement(x).estimate - reached) / enough).amax((1, 2))

        x, score = self.search.best(gain, self._predicted_extremes(), self._notable_runs())
        return x if score > 1 else x[:0]

    def needed_slope(self, x: Rows) -> float:
        """How steep a dip or a peak between the runs would have to be, to break a limit here."""
        apart = self.space.distances(x, self.taken).min()
        return float(-self._improvement(x).estimate.max() / apart)

    def _ends(self) -> Iterator[tuple[int, Callable[[Rows], Scores]]]:
        for limit in range(len(self.spread)):
            yield 1, partial(self._of_limit, limit)

    def _of_limit(self, limit: int, x: Rows) -> Scores:
        return self._beyond(x)[ESTIMATE, :, limit]

    def _improvement(self, x: Rows) -> Improvement:
        found = (self._beyond(x) / self.spread).nan_to_num(0, 1e9, -1e9)
        if isinstance(space := self._posed, Conditioned) and not space.are_ties:
            whole = torch.cat([x, self._box.centre[x.shape[1] :].expand(len(x), -1)], dim=1)
            apart = self._region.excess(whole).amax(1, keepdim=True)
            found = found.where(apart <= STUDY.near_conditions, -1 - apart)
        return Improvement(found[ESTIMATE, :, None], found[SURE, :, None])

    @cached_property
    def _region(self) -> Region:
        assert isinstance(self._posed, Conditioned)
        return self._posed.region(self._box, POSSIBLE)

    def _beyond(self, x: Rows) -> Float[Tensor, "3 runs limits"]:
        """At the worst corner of the inputs that only a formula names."""
        extras = self._extras.repeat(len(x), 1).to(x)
        whole = torch.cat([x.repeat_interleave(len(self._extras), 0), extras], dim=1)
        return self._excesses.by_limit(whole).unflatten(1, (len(x), -1)).amax(2)


def _notable(excess: Tensor) -> Tensor:
    """How much further than this a run must go to be news."""
    return (-STUDY.confirmed_margin * excess).clamp(*STUDY.confirmed_within)


class Verdict(Aim):
    subject = "margin"
    may_end_early = True

    def advise(self, pending: Rows) -> Advice | None:
        if self.is_final or self.outlook.is_exhaustive:
            return None
        acquisition = (
            self._acquisition
            if not len(pending)
            else Deciding(self.outlook, pending, self.seed, self._posed)
        )
        if len(x := acquisition.tightening(0)) or len(x := acquisition.confirming()):
            return Advice(x, "bound")
        if len(x := acquisition.among(self._wanted())):
            return Advice(x, "bound")
        if self._verdicts.verdict[0] == "fail":
            return None  # Between two points of a curve, where no run has a value.
        if len(x := acquisition.cornering()) or len(x := acquisition.explaining()):
            return Advice(x, "check", math.inf)
        return self._check(acquisition)

    def _check(self, acquisition: Deciding) -> Advice | None:
        margin = -float(acquisition.at_runs.max())
        named = {it for own in self._posed.requirements for it in own.channels}
        fits = self.outlook.emulator.fits
        error = max(
            it.relative for at, it in enumerate(fits) if at in named or max(named) >= len(fits)
        )
        is_rough = error > max(STUDY.rough_error, margin / STUDY.rough_margin)
        if not len(x := acquisition.checking(STUDY.check_margins[is_rough])):
            return None
        if len(acquisition.taken) < STUDY.fewest_for_pass:
            return Advice(x, "check", math.inf)
        if (
            is_rough
            or not self.outlook.widest.any()
            or self._verdicts.bounds.flags["poor_fit"].any()
        ):
            return Advice(x, "check", STUDY.checks_if_flat)
        if acquisition.needed_slope(x) < STUDY.credible_slope:
            return Advice(x, "check", most_checks(self.space, STUDY.checks_of_plateau, 2))
        vague = acquisition.allowance(x) > STUDY.vague_margin * margin
        return Advice(x, "check", most_checks(self.space) if vague else STUDY.fewest_checks)

    @cached_property
    def is_final(self) -> bool:
        """No run need meet a measurement, so with one the model's bound has to do."""
        space = self._posed.space
        is_measured = isinstance(space, Conditioned) and not space.are_ties
        return self._in_runs < 0 or (is_measured and self._verdicts.verdict[0] == "fail")

    @cached_property
    def standing(self) -> Standing:
        found = self._verdicts
        margin, text = float(found.margin[0]), str(found.governing[0])
        ends = margin, max(margin, self._margins_in_runs.get(text, margin))
        if self.is_final:
            return Standing(
                True, f"{'a run' if self._in_runs < 0 else 'the bound'} breaks {text}", ends
            )
        said = f"the margin of {text} is {digits.number(margin, 3, digits.DOWN)} by the bounds"
        said += f", and {digits.number(ends[1], 3)} in the runs" * (ends[1] < math.inf)
        raised = [name for name, it in found.bounds.flags.items() if it.any()]
        if raised and len(self.outlook.evidence.tried) >= STUDY.fewest_for_pass:
            said += f", but the box is flagged ({', '.join(raised)})"
        return Standing(found.verdict[0] != "undecided", said, ends if ends[1] < math.inf else None)

    def last_discovery(self) -> int:
        """The last that came nearer to a limit than all before it, by a good part of the margin."""
        excess = self._acquisition.at_runs
        rows = self.space.holds(self.outlook.evidence.x).nonzero()[:, 0]
        before = excess.cummax(0).values[:-1]
        news = (excess[1:] - before > _notable(before)).any(1).nonzero()[:, 0]
        return int(rows[news[-1] + 1 if len(news) else 0])

    def _wanted(self) -> Rows:
        """Where the bounds are worst if they do not pass, and the runs that a pass waits for."""
        if self._verdicts.verdict[0] == "pass":
            return self.outlook.evidence.x[:0]
        found = [*self._verdicts._settling.values()]
        if float(self._verdicts.margin[0]) < 0:
            query = self._posed.space.fullest_query()
            goals = goals_of(self._posed.requirements, query.coordinates, around=True)
            cases = worst_cases(goals, self._box, query(self._box), query)
            own = (it for it in cases if it.purpose == self._verdicts.governing[0])
            found += [torch.tensor(it.inputs)[None, : len(self.space.inputs)] for it in own]
        return torch.cat([self.outlook.evidence.x[:0], *found])

    @cached_property
    def _acquisition(self) -> Deciding:
        return Deciding(self.outlook, self.outlook.evidence.x[:0], self.seed, self._posed)

    @cached_property
    def _posed(self) -> Posed:
        return self.outlook.posed(self.outlook.emulator)

    @cached_property
    def _box(self) -> Interval:
        return self._posed.boxes.whole(self._posed.space.schema)[0]

    @cached_property
    def _verdicts(self) -> Verdicts:
        found = self._posed.analysis()(self._box).verdicts
        assert found is not None
        return found

    @property
    def _in_runs(self) -> float:
        return min(self._margins_in_runs.values())

    @cached_property
    def _margins_in_runs(self) -> dict[str, float]:
        """The least that a real run leaves, by requirement."""
        posed, runs = self._posed, self.outlook.emulator.provenance.runs
        found = posed.space.query().runs_in(self._box)
        margins = dict.fromkeys((it.text for it in posed.requirements), math.inf)
        if not (found and runs and len(found[0])):
            return margins
        for it in posed.requirements:
            for limit in it.limits:
                laxest = limit.at(posed.space.named.coordinates)[1, runs.nodes, None]
                values = (found[1].upper if limit.sign > 0 else found[1].lower)[..., it.channels]
                least = float((limit.sign * (laxest - values)).nan_to_num(math.inf, math.inf).min())
                margins[it.text] = min(
                    margins[it.text], -math.ulp(0) if limit.strict and not least else least
                )
        return margins
