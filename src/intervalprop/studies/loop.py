"""Run, fit and choose, until the tolerance is met or the budget is spent."""

import itertools
import warnings
from contextlib import closing, suppress
from pathlib import Path

from intervalprop.errors import BoundsWarning, InputError, counted
from intervalprop.model.inference import load
from intervalprop.model.surrogates.emulator import Emulator
from intervalprop.studies import endings
from intervalprop.studies.advisor import Advisor
from intervalprop.studies.campaign import Campaign
from intervalprop.studies.journal import MODEL, Journal
from intervalprop.studies.ledger import Ledger
from intervalprop.studies.outlook import Outlook
from intervalprop.studies.results import StudyResult
from intervalprop.studies.settings import Settings
from intervalprop.studies.workers import workers_for


def conduct(
    settings: Settings,
    folder: Path,
    root: Path | None,
    dask: str | None = None,
    retry: bool = False,
    progress: bool = True,
) -> StudyResult:
    solver = settings.solver(apart=dask is not None)
    solver.check(settings.space.named(settings.space.low))
    with (
        closing(workers_for(solver, settings.workers, dask)) as workers,
        Ledger.open(folder) as ledger,
    ):
        campaign = Campaign(settings, solver, ledger, workers)
        campaign.resume(retry)
        with campaign.attended():
            return _Loop(campaign, Journal(campaign, progress)).run(root)


class _Loop:
    def __init__(self, campaign: Campaign, journal: Journal) -> None:
        self.campaign, self.journal, self.settings = campaign, journal, campaign.settings
        self.ledger, self.space = campaign.ledger, campaign.space
        # Runs that were withdrawn all failed, and others may fare better.
        seed = self.settings.seed + len(self.ledger.having("withdrawn"))
        self.advisor = Advisor(self.space, self.settings.tolerance, seed)
        with suppress(InputError):
            if isinstance(stored := load(self.ledger.root / MODEL).surrogate, Emulator):
                self.advisor.previous = stored
        self._waiting_on: object = None

    def run(self, root: Path | None) -> StudyResult:
        if self.campaign.spent:
            self.journal.say(f"Resuming after {counted(self.campaign.spent, 'run')}")
        # MLflow takes seconds to import, which the first runs need not wait for.
        self._fill()
        with self.journal.tracked(root):
            while self.campaign.running:
                for run in self.campaign.collect():
                    self.journal.ended(run)
                self._fill()
            return self._conclude()

    def _fill(self) -> None:
        campaign = self.campaign
        while len(campaign.running) < campaign.workers.count and self._may_start():
            if owed := self.ledger.owed():
                campaign.start(owed[0].inputs, owed[0].purpose)
            elif not self._start_next():
                self._waiting_on = campaign.evidence
                break

    def _may_start(self) -> bool:
        campaign = self.campaign
        idle = self._waiting_on is campaign.evidence and not self.ledger.owed()
        return campaign.spent < self.settings.budget and not (idle or campaign.hopeless)

    def _start_next(self) -> bool:
        campaign, evidence = self.campaign, self.campaign.evidence
        if self.ledger.header.get("settled") == self._state():
            return False
        pending = self.space.rows([run.inputs for run in campaign.running])
        advice = self.advisor.advise(evidence, pending)
        wanted = advice and (advice.purpose != "check" or not self._is_checked())
        if advice and wanted:
            campaign.start(self.space.named(advice.x[0]), advice.purpose)
        if advice and advice.purpose != "start" and (outlook := self.advisor.outlook(evidence)):
            self.journal.fitted(outlook)
        return bool(wanted)

    def _is_checked(self) -> bool:
        runs = reversed(self.ledger.having("pending", "ok", "failed"))
        checks = list(itertools.takewhile(lambda run: run.purpose == "check", runs))
        return len(checks) >= self.advisor.checks_needed(self.campaign.evidence)

    def _state(self) -> list[float]:
        """If this is as it was when the study last stopped of itself, there is nothing to do."""
        evidence = self.campaign.evidence
        return [len(evidence.x), len(evidence.failed), self.settings.tolerance]

    def _conclude(self) -> StudyResult:
        campaign, evidence = self.campaign, self.campaign.evidence
        outlook = None if campaign.hopeless else self.advisor.outlook(evidence)
        if outlook is None:
            raise endings.without_model(campaign)
        settled = self._is_settled(outlook)
        converged, ending = endings.of(campaign, outlook, settled)
        self.journal.finish(outlook, converged, ending)
        self.ledger.note(settled=self._state() if settled else None)
        if not converged or len(evidence.failed):
            warnings.warn(ending, BoundsWarning, stacklevel=5)
        return StudyResult.of(campaign, outlook, converged, ending)

    def _is_settled(self, outlook: Outlook) -> bool:
        """Whether it stopped for want of a useful run. The budget may have run out just then."""
        if (
            self.campaign.spent < self.settings.budget
            or len(outlook.evidence.tried) >= self.space.size
        ):
            return True
        return self._is_checked() and outlook.gap <= self.settings.tolerance
