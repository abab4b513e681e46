"""A study as it goes: lines on the screen, the files in its folder, and what a tracker logs."""

import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Protocol

from intervalprop.decisions.studied import Step, StudySummary
from intervalprop.errors import InputError
from intervalprop.model import checkpoint
from intervalprop.studies import results
from intervalprop.studies.outlook import Outlook
from intervalprop.studies.running.campaign import Campaign
from intervalprop.studies.running.ledger import Run

MODEL, FIGURE = "model.ckpt", "progress.png"
_SAVE_SECONDS = 30.0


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
        self.steps: list[Step] = []
        with suppress(InputError):
            self.steps = StudySummary.read(self.folder).steps
        self._tracker: Tracker | None = None
        self._last: Outlook | None = None
        self._due = time.monotonic() + _SAVE_SECONDS

    def say(self, line: str) -> None:
        if self.progress:
            print(line, file=sys.stderr, flush=True)

    @contextmanager
    def tracked(self, tracker: Tracker | None) -> Iterator[None]:
        """Solvers may be running already, so a store that cannot be reached only warns."""
        with ExitStack() as stack:
            try:
                if tracker is not None:
                    self._open(tracker, stack)
            except InputError as error:
                warnings.warn(f"{error} The study goes on without MLflow.", stacklevel=1)
            yield

    def ended(self, run: Run) -> None:
        outcome = {"ok": "done", "failed": f"failed: {run.reason}"}.get(run.status, run.status)
        self.say(f"run {run.number} ({run.seconds:.3g} s) {outcome}")
        with self._unless_held("runs.csv") as path:
            results.write_runs(self.campaign, path)

    def fitted(self, outlook: Outlook) -> None:
        if outlook is self._last:
            return
        self._last, step = outlook, outlook.step()
        self.steps = [*(it for it in self.steps if it.runs < step.runs), step]
        self.say(f"  the bounds exceed the runs by {outlook.gap_in_words} of the width")
        if self._tracker:
            metrics: dict[tuple[str, ...], float] = {("gap",): outlook.gap}
            metrics["failed_runs",] = len(outlook.evidence.failed)
            for key in ("lower", "upper", "attained_lower", "attained_upper"):
                pairs = zip(outlook.emulator.schema.channels, getattr(step, key), strict=True)
                metrics |= {(name, key): value for name, value in pairs}
            self._tracker.log(metrics, step.runs)
        if time.monotonic() > self._due:
            self.save(outlook, False, "The study has not finished. The same command resumes it.")

    def save(self, outlook: Outlook, converged: bool, ending: str) -> StudySummary:
        from intervalprop.reporting.charts import progress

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
        )
        summary.write(self.folder)
        for name in ["bounds.csv", *["bounds.vtu"] * bool(schema.cells)]:
            with self._unless_held(name) as path:
                results.write_bounds(outlook, path)
        with self._unless_held(FIGURE) as path:
            progress(path, schema.channels, self.steps)
        self._due = time.monotonic() + _SAVE_SECONDS
        return summary

    def finish(self, outlook: Outlook, converged: bool, ending: str) -> StudySummary:
        self.fitted(outlook)
        summary = self.save(outlook, converged, ending)
        with self._unless_held("runs.csv") as path:
            results.write_runs(self.campaign, path)
        if self._tracker:
            self._tracker.log({("converged",): converged}, len(outlook.evidence.x))
            for name in ("runs.csv", "bounds.csv", FIGURE, MODEL):
                self._tracker.keep(self.folder / name)
        return summary

    def _open(self, tracker: Tracker, stack: ExitStack) -> None:
        ledger, settings = self.campaign.ledger, self.campaign.settings
        ledger.note(mlflow=tracker.open(self.folder.name, ledger.header.get("mlflow")))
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
