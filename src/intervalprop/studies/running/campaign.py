"""A study's runs: starting them, collecting them, and ending them."""

import time
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from queue import Empty
from typing import Any

from intervalprop.errors import InputError
from intervalprop.files.results.result import UnsuitableError
from intervalprop.studies.evidence import Evidence
from intervalprop.studies.running import keeper
from intervalprop.studies.running.collection import Collection
from intervalprop.studies.running.keeper import Ending
from intervalprop.studies.running.ledger import Ledger, Run
from intervalprop.studies.running.workers import Workers
from intervalprop.studies.settings import Settings
from intervalprop.studies.solvers.solver import Solver

_FIRST_FAILURES, _MOST_INTERRUPTIONS, _PATIENCE = 4, 3, 15.0


class Campaign:
    def __init__(
        self, settings: Settings, solver: Solver, ledger: Ledger, workers: Workers
    ) -> None:
        self.settings, self.solver, self.ledger, self.workers = settings, solver, ledger, workers
        self.space, self.collection = settings.space, Collection(settings, ledger)
        self.reader, self.earlier = self.collection.reader, self.collection.earlier
        # The inputs whose range is not that of the earlier runs.
        self.moved, self._misread = list[str](), False
        self._revived: set[int] = set()
        self._interruptions = Counter[tuple[Any, ...]]()

    @property
    def evidence(self) -> Evidence:
        return self.collection.evidence

    @property
    def running(self) -> list[Run]:
        return self.ledger.having("pending")

    @property
    def spent(self) -> int:
        return len(self.ledger.having("pending", "ok", "failed"))

    @property
    def hopeless(self) -> bool:
        """Whether the first runs show that something is wrong with more than their inputs."""
        failures = len(self.ledger.having("failed"))
        return not self.ledger.having("ok") and (self._misread or failures >= _FIRST_FAILURES)

    def resume(self, retry: bool) -> None:
        """Take up what an earlier study left. With `retry`, its failed runs are made again."""
        ledger, settings, solver = self.ledger, self.settings, self.solver
        identity = settings.identity() | solver.identity_at(self.space.named(self.space.low))
        of_settings = settings.watched()
        compared = watched = of_settings | solver.watched()
        if ledger.changes("watched", watched) and not ledger.header.get("skips_packages"):
            compared = of_settings | solver.once_watched()
        changes = ledger.changes("identity", identity) + ledger.changes("watched", compared)
        self.moved = settings.moved(ledger.header.get("identity", {}))
        changes = [it for it in changes if it not in self.moved]
        if hard := [it for it in changes if it not in Settings.READING]:
            self._start_afresh(hard)
        self.collection.idle = solver.idle(self.space, settings.tolerance)
        self.collection.notes = self._versions()
        self.collection.restore(is_changed=bool(changes))
        ledger.note(identity=identity, watched=watched, skips_packages=True)
        if not ledger.having("ok"):
            self._reconsider_failures()
        for run in ledger.having("failed") if retry else ():
            run.save("interrupted")
        for run in self.running:
            if run.has_job:
                self.workers.start(run)
            else:
                self._settle(run, Ending.of(run.entry) or Ending(interrupted=True))
        self.collection.update()

    def start(self, inputs: dict[str, Any], purpose: str) -> None:
        settings = self.settings
        job = {"timeout": settings.timeout, "environment": settings.environment}
        self.workers.start(
            self.ledger.add(self.solver, inputs, purpose, job | {"result": self.reader.file})
        )

    def collect(self) -> Iterator[Run]:
        """All runs that have ended, after waiting a moment for the first."""
        with suppress(Empty):
            run, trouble = self.workers.ended.get(timeout=1)
            while True:
                self.ledger.check_in_place()
                if ending := Ending.of(run.entry):
                    self._settle(run, ending)
                    self.collection.update()
                    yield run
                else:
                    self._revive(run, trouble)
                run, trouble = self.workers.ended.get_nowait()

    @contextmanager
    def attended(self) -> Iterator[None]:
        """Leave no solver running. They are ended on Ctrl-C, but an error must not cost a run."""
        try:
            yield
        except Exception as error:
            if self._busy():
                warnings.warn(f"{error} Waiting for the runs under way to end.", stacklevel=1)
            while self._busy():
                time.sleep(0.2)
            raise
        finally:
            self.halt()

    def halt(self) -> None:
        """End the solvers that are still running. A later study settles their runs."""
        for run in self.running:
            keeper.ask_to_stop(run.entry)
        deadline = time.monotonic() + _PATIENCE
        while self._busy() and time.monotonic() < deadline:
            time.sleep(0.05)

    def _busy(self) -> bool:
        return any(keeper.is_busy(run.entry) for run in self.running)

    def _versions(self) -> list[str]:
        """Record the solver's version. Gives a note if the runs were made with several."""
        known = self.ledger.header.get("versions", []) if self.spent else []
        versions = list(dict.fromkeys([*known, *filter(None, [self.settings.solver_version()])]))
        self.ledger.header["versions"] = versions
        note = (
            f"The solver's version changed during the study: {'; '.join(versions)}. If its results "
            "did too, start a study in another folder."
        )
        return [note] * (len(versions) > 1)

    def _start_afresh(self, changes: list[str]) -> None:
        """A solver that has never worked may be mended in the same folder."""
        ledger = self.ledger
        endings = [Ending.of(run.entry) for run in self.running]
        if ledger.having("ok") or any(ending and ending.is_good for ending in endings):
            raise InputError(
                f"Changed since the runs in {ledger.root} were made: {', '.join(changes)}. Undo "
                "that, or start a study in another folder. If those runs still hold, give it "
                f"--runs {ledger.root / 'runs.csv'}"
            )
        self.halt()
        for run in ledger.having("pending", "failed", "interrupted"):
            run.save("withdrawn", run.reason)

    def _reconsider_failures(self) -> None:
        """With no good run to compare, the fault may have lain in a licence, or in `outputs`."""
        for run in self.ledger.having("failed"):
            ending = Ending.of(run.entry)
            with suppress(InputError):
                if ending and ending.is_good and self.collection.is_intact(run):
                    self.collection.accept(run)
            if run.status == "failed" and not self.ledger.having("pending", "interrupted"):
                run.save("withdrawn", run.reason)

    def _revive(self, run: Run, trouble: str) -> None:
        """Its keeper has died. Another ends what is left of the solver."""
        if run.number in self._revived:
            raise InputError(f"Run {run.number} could not be carried out. {trouble}")
        self._revived.add(run.number)
        self.workers.start(run)

    def _settle(self, run: Run, ending: Ending) -> None:
        """A run that a full disk or a power cut spoilt is not the solver's fault either."""
        run.seconds, is_intact = ending.seconds, self.collection.is_intact(run)
        blameless = ending.interrupted or ending.full or not (is_intact or ending.failure)
        try:
            if ending.failure or (ending.interrupted and not self.reader.proves_end):
                raise InputError(": ".join(filter(None, [ending.failure, run.complaint()])))
            if not is_intact or (ending.full and not self._looks_whole(run)):
                raise InputError(f"{run.folder / self.reader.file} is lost or damaged")
            self.collection.accept(run)
        except InputError as error:
            self._interruptions[run.key] += blameless
            if not blameless:
                self._misread |= isinstance(error, UnsuitableError)
                run.save("failed", str(error).rstrip("."))
            elif self._interruptions[run.key] < _MOST_INTERRUPTIONS:
                run.save("interrupted", "the disk was full" if ending.full else str(error))
            else:
                run.save("failed", f"it was interrupted {_MOST_INTERRUPTIONS} times")

    def _looks_whole(self, run: Run) -> bool:
        try:
            return self.reader.looks_whole(run.folder)
        except OSError:
            return False
