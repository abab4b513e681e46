"""A study as it goes: lines on the screen, the files in its folder, and its run in MLflow."""

import operator
import re
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from intervalprop.errors import InputError
from intervalprop.model import checkpoint
from intervalprop.reporting.study_summary import Step, StudySummary
from intervalprop.studies import results
from intervalprop.studies.outlook import Outlook
from intervalprop.studies.running.campaign import Campaign
from intervalprop.studies.running.ledger import Run

if TYPE_CHECKING:
    from intervalprop.tracking import run as tracking

MODEL, FIGURE = "model.ckpt", "progress.png"
_SAVE_SECONDS = 30.0


class Journal:
    def __init__(self, campaign: Campaign, progress: bool) -> None:
        self.campaign, self.progress, self.folder = campaign, progress, campaign.ledger.root
        self.steps: list[Step] = []
        with suppress(InputError):
            self.steps = StudySummary.read(self.folder).steps
        self._tracked: tracking.Run | None = None
        self._last: Outlook | None = None
        self._due = time.monotonic() + _SAVE_SECONDS

    def say(self, line: str) -> None:
        if self.progress:
            print(line, file=sys.stderr, flush=True)

    @contextmanager
    def tracked(self, root: Path | None) -> Iterator[None]:
        """Solvers may be running already, so a store that cannot be reached only warns."""
        with ExitStack() as stack:
            try:
                if root is not None:
                    self._open(root, stack)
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
        if self._tracked and self._tracked.logger:
            metrics = {"gap": outlook.gap, "failed_runs": len(outlook.evidence.failed)}
            for key in ("lower", "upper", "attained_lower", "attained_upper"):
                pairs = zip(outlook.emulator.schema.channels, getattr(step, key), strict=True)
                metrics |= {f"{re.sub(r'[^a-zA-Z0-9_-]', '_', n)}/{key}": v for n, v in pairs}
            self._tracked.logger.log_metrics(metrics, step.runs)
        if time.monotonic() > self._due:
            self.save(outlook, False, "The study has not finished. The same command resumes it.")

    def save(self, outlook: Outlook, converged: bool, ending: str) -> None:
        from intervalprop.reporting.charts import progress

        campaign, schema = self.campaign, outlook.emulator.schema
        with self._unless_held(MODEL) as path:
            checkpoint.write(checkpoint.of(outlook.emulator), path)
        StudySummary(
            outlook.space.low.tolist(),
            outlook.space.high.tolist(),
            campaign.solver.name,
            converged,
            ending,
            campaign.settings.tolerance,
            len(outlook.evidence.x),
            campaign.ledger.failures(),
            self.steps,
        ).write(self.folder)
        for name in ["bounds.csv", *["bounds.vtu"] * bool(schema.cells)]:
            with self._unless_held(name) as path:
                results.write_bounds(outlook, path)
        with self._unless_held(FIGURE) as path:
            progress(path, schema.channels, self.steps)
        self._due = time.monotonic() + _SAVE_SECONDS

    def finish(self, outlook: Outlook, converged: bool, ending: str) -> None:
        self.fitted(outlook)
        self.save(outlook, converged, ending)
        with self._unless_held("runs.csv") as path:
            results.write_runs(self.campaign, path)
        if (run := self._tracked) and run.logger:
            run.logger.log_metrics({"converged": converged}, len(outlook.evidence.x))
            for name in ("runs.csv", "bounds.csv", FIGURE, MODEL):
                file = str(self.folder / name)
                run.logger.attempt(operator.methodcaller("log_artifact", run.id, file))

    def _open(self, root: Path, stack: ExitStack) -> None:
        from intervalprop.tracking import run as tracking

        ledger, settings = self.campaign.ledger, self.campaign.settings
        run = tracking.Run.open(root, f"study/{self.folder.name}", ledger.header.get("mlflow"))
        ledger.note(mlflow=run.id)
        stack.enter_context(run.running())
        changing = ("tolerance", "budget", "workers", "timeout", "seed")
        config = {key: getattr(settings, key) for key in (*changing, "outputs")}
        config |= {"solver": self.campaign.solver.name, "folder": str(self.folder)}
        config |= {f"inputs.{name}": it.described() for name, it in settings.space.inputs.items()}
        run.record_config(config, config, (*changing, "folder"))
        self._tracked = run

    @contextmanager
    def _unless_held(self, name: str) -> Iterator[Path]:
        """On Windows, a file that is open in a spreadsheet cannot be replaced."""
        try:
            yield self.folder / name
        except PermissionError:
            message = f"{self.folder / name} is out of date: close it, then run the study again."
            warnings.warn(message, stacklevel=1)
