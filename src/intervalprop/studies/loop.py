"""Run, fit and choose, until the question is answered or the budget is spent."""

import statistics
from contextlib import closing, suppress
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

import torch

from intervalprop.atomic import NO_ROOM
from intervalprop.emulation.emulator import Emulator
from intervalprop.errors import InputError, counted
from intervalprop.model.inference import load
from intervalprop.runs.provenance import KeptRuns
from intervalprop.studies.advisor import Advisor
from intervalprop.studies.aims import Advice, Aim, AllRanges
from intervalprop.studies.evidence import Evidence
from intervalprop.studies.journal import MODEL, Journal, Tracker
from intervalprop.studies.outlook import Outlook
from intervalprop.studies.results import StudyResult
from intervalprop.studies.running.campaign import Campaign
from intervalprop.studies.running.ledger import Ledger
from intervalprop.studies.running.workers import workers_for
from intervalprop.studies.settings import Settings
from intervalprop.studies.space import Rows
from intervalprop.studies.tuning import STUDY


def conduct(
    settings: Settings,
    folder: Path,
    tracker: Tracker | None,
    dask: str | None = None,
    retry: bool = False,
    progress: bool = True,
) -> StudyResult:
    if (folder / "runs.csv").resolve() in settings.files_of_runs:
        raise InputError(f"The study writes {folder / 'runs.csv'} itself. Choose another folder.")
    solver = settings.solver(apart=dask is not None)
    solver.check(settings.space.named(settings.space.low))
    try:
        with (
            closing(workers_for(solver, settings.workers, dask)) as workers,
            Ledger.open(folder) as ledger,
        ):
            campaign = Campaign(settings, solver, ledger, workers)
            campaign.resume(retry)
            with campaign.attended():
                return _Loop(campaign, Journal(campaign, progress)).run(tracker)
    except OSError as error:
        if error.errno not in NO_ROOM:
            raise
        raise InputError(
            f"The disk that holds {folder} is full. The finished runs are kept: make room, and run "
            "the same command again."
        ) from error


class _Loop:
    def __init__(self, campaign: Campaign, journal: Journal) -> None:
        self.campaign, self.journal, self.settings = campaign, journal, campaign.settings
        self.ledger, self.space = campaign.ledger, campaign.space
        # Runs that were withdrawn all failed, and others may fare better.
        seed = self.settings.seed + len(self.ledger.having("withdrawn"))
        self.advisor = Advisor(self.space, self.settings.tolerance, seed)
        # The evidence on which no further run was called for.
        self._settled: Evidence | None = None
        self._checked = False
        # The last aim, once for each further check that it may choose.
        self._batch = list[Aim]()
        self._recall()

    def run(self, tracker: Tracker | None) -> StudyResult:
        campaign, journal = self.campaign, self.journal
        for note in campaign.earlier.notes:
            journal.say(note)
        journal.noted()
        if campaign.spent:
            journal.say(f"Resuming after {counted(campaign.spent, 'run')}")
        with journal.tracked(tracker):
            self._fill()
            while campaign.running:
                for run in campaign.collect():
                    journal.ended(run)
                self._fill()
                journal.track()
            return self._conclude()

    def _recall(self) -> None:
        """A study that had finished keeps its model, since a new fit might ask for more runs."""
        evidence, settled = self.campaign.evidence, self.ledger.header.get("settled")
        # Release 0.2 only counted the runs, and so missed an edit of the earlier ones.
        earlier = self._state()[:5], None if self.settings.runs else self._state()[:3]
        if settled != self._state() and (settled not in earlier or not self._is_as_summarised()):
            return
        with suppress(InputError):
            if settled and isinstance(stored := load(self.ledger.root / MODEL).surrogate, Emulator):
                y = evidence.y.unflatten(1, (-1, len(stored.schema.channels)))
                runs = KeptRuns.of(evidence.x, y, evidence.labels, evidence.failed)
                stored.provenance = replace(
                    evidence.provenance, runs=runs, ties=stored.provenance.ties
                )
                self._settled = evidence
                stored.schema = self.space.question.labelled(stored.schema)
                self.advisor.adopt(evidence, stored)

    def _state(self) -> list[float | str]:
        evidence, settings = self.campaign.evidence, self.settings
        counts = [len(evidence.x), len(evidence.failed), settings.tolerance]
        return [*counts, evidence.fingerprint(), settings.reading, settings.asked]

    def _is_as_summarised(self) -> bool:
        """Earlier releases kept no record of the question but their summary."""
        question, required = self.settings.question, self.journal.required
        is_plain = not (self.campaign.moved or question.given or self.space.is_of_chance)
        return is_plain and (self.space.is_design or required == list(question.require))

    def _fill(self) -> None:
        """Give every idle worker a run, as long as one is called for."""
        campaign = self.campaign
        if not self._checked and (schema := campaign.evidence.schema):
            self.settings.check_question(schema)
            self._checked = True
        while len(campaign.running) < campaign.workers.count and not campaign.hopeless:
            if campaign.spent >= self.settings.budget:
                break
            if owed := self.ledger.owed():
                campaign.start(owed[0].inputs, owed[0].purpose)
            elif advice := self._next():
                campaign.start(self.space.named(advice.x[0]), advice.purpose)
            else:
                break

    def _next(self) -> Advice | None:
        evidence = self.campaign.evidence
        if self._settled is evidence:
            return None
        pending = self.space.rows([run.inputs for run in self.campaign.running])
        if advice := self._next_of_batch(pending):
            return advice
        advice = self._as_written(evidence, pending)
        if advice and advice.purpose != "start" and (aim := self.advisor.aim(evidence)):
            self.journal.fitted(aim)
            if advice.purpose == "check" and self._checks(aim) >= advice.checks:
                advice = None
            elif self._is_cheap and self._is_early_check(advice, aim, ahead=1):
                self._batch = [aim] * (STUDY.checks_at_once - 1)
        self._settled = None if advice else evidence
        return advice

    def _next_of_batch(self, pending: Rows) -> Advice | None:
        """A further check by the last model. Only a model of all the runs can end the study."""
        if not self._batch:
            return None
        *rest, aim = self._batch
        self._batch = []
        if (since := aim.outlook.foreseen(self.campaign.evidence)) is None:
            return None
        advice = self._as_written(aim.outlook.evidence, torch.cat([since, pending]))
        if not (advice and self._is_early_check(advice, aim)):
            return None
        self._batch = rest
        return advice

    def _is_early_check(self, advice: Advice, aim: Aim, ahead: int = 0) -> bool:
        """The answer rests on the last checks, so each is chosen by a model of all the runs."""
        if advice.purpose != "check":
            return False
        return advice.checks - self._checks(aim) - ahead > STUDY.fewest_checks

    @property
    def _is_cheap(self) -> bool:
        seconds = [run.seconds for run in self.ledger.having("ok")]
        return bool(seconds) and statistics.median(seconds) < STUDY.cheap_seconds

    def _as_written(self, evidence: Evidence, pending: Rows) -> Advice | None:
        """The next run that the deck can tell from all others, with its values as written."""
        space, taken = self.space, torch.cat([evidence.tried, pending])
        for _ in range(STUDY.most_repeats):
            if not (advice := self.advisor.advise(evidence, pending)):
                break
            wanted = space.named(advice.x[0])
            if (written := self.campaign.solver.as_written(wanted, space)) == wanted:
                return advice
            if (
                space.differ(x := space.rows([written]), taken, 0).all()
                and space.ties.hold(x, STUDY.tie_slack).all()
            ):
                return replace(advice, x=x)
            pending = torch.cat([pending, advice.x])
        return None

    def _checks(self, aim: Aim) -> int:
        """How many have been started since the last discovery."""
        label = aim.outlook.evidence.labels[aim.last_discovery()]
        runs = reversed(self.ledger.having("pending", "ok", "failed"))
        return sum(run.purpose == "check" for run in takewhile(lambda it: it.label != label, runs))

    def _conclude(self) -> StudyResult:
        campaign, self._batch = self.campaign, []
        aim = None if campaign.hopeless else self.advisor.aim(campaign.evidence)
        if aim is None:
            raise _without_model(campaign)
        settled = self._next() is None
        converged, ending = _ending(campaign, aim, settled)
        summary = self.journal.finish(aim, converged, ending)
        self.ledger.note(settled=self._state() if settled else None)
        return StudyResult.of(campaign, aim.outlook, summary)


def _ending(campaign: Campaign, aim: Aim, settled: bool) -> tuple[bool, str]:
    """Whether it converged, and what to tell the user. `settled`: no useful run is left."""
    outlook, runs, (is_met, gap, _) = aim.outlook, counted(campaign.spent, "run"), aim.standing
    converged = settled and is_met
    if converged:
        text = f"Converged after {runs}: {gap}."
    elif not settled:
        unchecked = ", which is not yet checked" * is_met
        text = (
            f"Not converged: the budget of {runs} is spent, and {gap}{unchecked}. To go on, "
            "raise `budget` and run the same command again."
        )
    elif len(outlook.evidence.failed):
        text = f"Not converged after {runs}: {gap}, but only where the solver fails."
    else:
        text = f"Not converged after {runs}: {gap}, and no run was found that would narrow it. "
        text += "The solver may scatter or jump there, or its deck may round the inputs."
    if not isinstance(aim, AllRanges) and outlook.gap > AllRanges.default_tolerance:
        text += " The runs were aimed at that answer, so the outputs' ranges are rough."
    return converged, " ".join([text, *_cautions(campaign, outlook)])


def _without_model(campaign: Campaign) -> InputError:
    failed, good = campaign.ledger.having("failed"), campaign.ledger.having("ok")
    if failed and not good:
        run = failed[-1]
        which = "The first run" if len(failed) == 1 else f"The first {len(failed)} runs all"
        said = f" It said:\n{words}" if (words := run.last_words()) else ""
        return InputError(
            f"{which} failed. Mend the cause, and run the same command again. In {run.folder}, "
            f"{run.reason}.{said}"
        )
    return InputError(
        f"Too few runs gave results for a model: {len(good)} of {campaign.spent}. They are kept; "
        "raise `budget` and run the same command again."
    )


def _cautions(campaign: Campaign, outlook: Outlook) -> list[str]:
    cautions, schema = [], outlook.emulator.schema
    if failed := len(outlook.evidence.failed):
        first = "".join(f" ({cause})" for cause in campaign.ledger.failures()[:1])
        cautions.append(
            f"Part of the box could not be run: {counted(failed, 'run')} failed{first}. The "
            "bounds there rest on the model alone."
        )
    if still := [name for name, it in zip(schema.outputs, outlook.widest, strict=True) if not it]:
        cautions.append(
            f"Every run gave the same {', '.join(still)}: check that the inputs reach the solver."
        )
    return cautions
