"""A study as it goes: lines on the screen, the files in its folder, and what a tracker logs."""

import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

from intervalprop.decisions.studied import EARLIER, STUDY, Step, StudySummary
from intervalprop.errors import InputError
from intervalprop.interval import Interval
from intervalprop.model import checkpoint
from intervalprop.studies import results
from intervalprop.studies.aims import Aim
from intervalprop.studies.outlook import Outlook
from intervalprop.studies.running import records
from intervalprop.studies.running.campaign import Campaign
from intervalprop.studies.running.ledger import Run

MODEL, FIGURE = "model.ckpt", "progress.png"
_SAVE_SECONDS = 30.0
# A tracker takes seconds to start. A study that is over by now writes its answer first.
_TRACK_SECONDS = 10.0


class Tracker(Protocol):
    """Where a study is logged, such as MLflow."""

    def open(self, name: str, known_as: str | None) -> str:
        """Gives the id under which a later study finds the same log."""

    def running(
        self, config: dict[str, Any], changing: Sequence[str]
    ) -> AbstractContextManager[None]:
        """The `changing` keys may differ when a study is resumed."""

    def log(self, metrics: dict[tuple[str, ...], float], step: int) -> None: ...

    def keep(self, file: Path) -> None: ...


class Journal:
    def __init__(self, campaign: Campaign, progress: bool) -> None:
        self.campaign, self.progress, self.folder = campaign, progress, campaign.ledger.root
        self.steps, self.required = list[Step](), list[str]()
        with suppress(InputError):
            if (before := StudySummary.read(self.folder)).reading in (
                "",
                campaign.settings.reading,
            ):
                self.steps, self.required = before.steps, before.require
                if before.asked != campaign.settings.asked:
                    self.steps = [replace(it, answer=None) for it in self.steps]
        self._said, self._files = set[str](), self._sources()
        # The bounds in the folder. Those of an earlier study are not known, and may be too narrow.
        self._saved: Interval | None = None
        self._is_resumed = (self.folder / MODEL).exists()
        self._tracker: Tracker | None = None
        self._waiting: tuple[Tracker, ExitStack, float] | None = None
        self._unsent = list[tuple[dict[tuple[str, ...], float], int]]()
        self._last: Outlook | None = None
        self._due = time.monotonic() + _SAVE_SECONDS

    def say(self, line: str) -> None:
        if self.progress:
            print(line, file=sys.stderr, flush=True)

    def noted(self) -> None:
        """Say each guess as soon as it is made, while there is time to stop."""
        evidence, earlier = self.campaign.evidence, self.campaign.earlier
        for note in evidence.provenance.notes:
            if note not in self._said and note not in earlier.provenance.notes:
                self._said.add(note)
                self.say(f"note: {note}")

    @contextmanager
    def tracked(self, tracker: Tracker | None) -> Iterator[None]:
        with ExitStack() as stack:
            if tracker is not None:
                self._waiting = tracker, stack, time.monotonic() + _TRACK_SECONDS
            try:
                yield
            except BaseException as error:
                # Solvers that are to be ended must not wait for the tracker to start.
                if not isinstance(error, Exception):
                    self.campaign.halt()
                with suppress(Exception):
                    self.track(now=True)
                raise

    def track(self, now: bool = False) -> None:
        """Solvers may be running already, so a store that cannot be reached only warns."""
        if self._waiting and (now or time.monotonic() > self._waiting[2]):
            try:
                self._open(*self._waiting[:2])
            except InputError as error:
                warnings.warn(f"{error} The study goes on without MLflow.", stacklevel=1)
            self._waiting = None
        while self._tracker and self._unsent:
            self._tracker.log(*self._unsent.pop(0))

    def ended(self, run: Run) -> None:
        outcome = {"ok": "done", "failed": f"failed: {run.reason}"}.get(run.status, run.status)
        if run.status == "interrupted" and run.reason:
            outcome = f"is to be made again: {run.reason}"
        self.say(f"run {run.number} ({run.seconds:.3g} s) {outcome}")
        self.noted()
        with self._unless_held("runs.csv") as path:
            results.write_runs(self.campaign, path)

    def fitted(self, aim: Aim) -> None:
        if (outlook := aim.outlook) is self._last:
            return
        ends = aim.standing.ends
        self._last, step = outlook, replace(outlook.step(), answer=list(ends) if ends else None)
        alike = (it for it in self.steps if len(it.lower) == len(step.lower))
        self.steps = [*(it for it in alike if it.runs < step.runs), step]
        self.say(f"  {aim.standing.text}")
        if self._tracker or self._waiting:
            metrics: dict[tuple[str, ...], float] = {("gap",): outlook.gap}
            metrics["failed_runs",] = len(outlook.evidence.failed)
            for key in ("lower", "upper", "attained_lower", "attained_upper"):
                pairs = zip(outlook.emulator.schema.channels, getattr(step, key), strict=True)
                metrics |= {(name, key): value for name, value in pairs}
            sides = zip(("lower", "upper"), ends or (), strict=False)
            self._unsent.append((metrics | {("answer", key): it for key, it in sides}, step.runs))
        if time.monotonic() > self._due or self._is_refuted(outlook):
            self.save(aim, False, "The study has not finished. The same command resumes it.")

    def _is_refuted(self, outlook: Outlook) -> bool:
        """Whether a run may lie beyond the bounds that the folder holds."""
        saved, attained = self._saved, outlook.attained
        if saved is None or saved.lower.shape != attained.lower.shape:
            return self._is_resumed or saved is not None
        return not saved.contains(attained).all()

    def _sources(self) -> list[list[str]]:
        """The role, the path and the checksum of each of the user's files."""
        settings = self.campaign.settings
        own = [(STUDY, settings.question.path)] * bool(settings.question.path)
        earlier = [(EARLIER, path) for path in settings.files_of_runs]
        files = [*own, *self.campaign.solver.files(), *earlier]
        return [[role, str(it.absolute()), records.checksum(it)] for role, it in files if it]

    def save(self, aim: Aim, converged: bool, ending: str) -> StudySummary:
        outlook = aim.outlook
        campaign, schema = self.campaign, outlook.emulator.schema
        with self._unless_held(MODEL) as path:
            checkpoint.write(checkpoint.of(outlook.emulator), path)
        space = outlook.space
        summary = StudySummary(
            outlook.space.low.tolist(),
            outlook.space.high.tolist(),
            campaign.solver.name,
            converged,
            ending,
            campaign.settings.tolerance,
            len(outlook.evidence.x),
            campaign.ledger.failures(),
            self.steps,
            [] if space.is_design else list(space.question.require),
            {name: it.entry() for name, it in space.extras.items()},
            self._files,
            campaign.ledger.header.get("versions", []),
            dict(space.question.document),
            campaign.settings.reading,
            campaign.ledger.fingerprint() if outlook.evidence is campaign.evidence else "?",
            given=list(space.question.given),
            distributions={
                name: str(it.distribution)
                for name, it in space.given.items()
                if it.distribution and not it.chosen
            },
            allowed_probability=None if space.is_design else space.question.allowed_probability,
            subject=aim.subject,
            asked=campaign.settings.asked,
        )
        summary.write(self.folder)
        self._saved = outlook.bounds
        for name in ["bounds.csv", *["bounds.vtu"] * bool(schema.cells)]:
            with self._unless_held(name) as path:
                results.write_bounds(outlook, summary, path)
        from intervalprop.reporting.charts import progress

        with self._unless_held(FIGURE) as path:
            progress(path, schema.channels, self.steps, aim.subject)
        self._due = time.monotonic() + _SAVE_SECONDS
        return summary

    def finish(self, aim: Aim, converged: bool, ending: str) -> StudySummary:
        self.fitted(aim)
        summary = self.save(aim, converged, ending)
        self.track(now=True)
        with self._unless_held("runs.csv") as path:
            results.write_runs(self.campaign, path)
        if self._tracker:
            self._tracker.log({("converged",): converged}, len(aim.outlook.evidence.x))
            for name in ("runs.csv", "bounds.csv", FIGURE, MODEL):
                self._tracker.keep(self.folder / name)
        return summary

    def _open(self, tracker: Tracker, stack: ExitStack) -> None:
        ledger, settings = self.campaign.ledger, self.campaign.settings
        known, home = ledger.header.get("mlflow"), Path(ledger.header.get("home", self.folder))
        other = records.read(home / "ledger" / "study.json") or {}
        if other and other.get("mlflow") == known and not home.samefile(self.folder):
            known = None  # This folder is a copy, and that log is the original's.
        ledger.note(mlflow=tracker.open(self.folder.name, known), home=str(self.folder))
        changing = ("tolerance", "budget", "workers", "timeout", "seed")
        config = {key: getattr(settings, key) for key in (*changing, "outputs")}
        config |= {"solver": self.campaign.solver.name, "folder": str(self.folder)}
        config |= {f"inputs.{name}": it.described() for name, it in settings.space.inputs.items()}
        stack.enter_context(tracker.running(config, (*changing, "folder")))
        self._tracker = tracker

    @contextmanager
    def _unless_held(self, name: str) -> Iterator[Path]:
        """On Windows, a file that is open in a spreadsheet cannot be replaced."""
        try:
            yield self.folder / name
        except PermissionError:
            message = f"{self.folder / name} is out of date: close it, then run the study again."
            warnings.warn(message, stacklevel=1)
