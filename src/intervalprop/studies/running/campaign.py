"""A study's runs: starting them, collecting them, and ending them."""

import dataclasses
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from queue import Empty
from typing import Any

import torch

from intervalprop.errors import InputError
from intervalprop.files.results.result import UnsuitableError
from intervalprop.questions.schema import Schema
from intervalprop.studies.evidence import Evidence, read_earlier
from intervalprop.studies.running import keeper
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
        self.space, self.reader = settings.space, settings.reader()
        self.evidence = self.earlier = read_earlier(settings.runs, self.space, settings.outputs)
        self._misread = False
        self._revived: set[int] = set()
        self._interruptions = Counter[tuple[Any, ...]]()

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
        ledger, identity = self.ledger, self.settings.identity() | self.solver.identity()
        if changes := ledger.changes(identity):
            self._start_afresh(changes)
        ledger.note(identity=identity)
        if good := ledger.having("ok"):
            self._admit(good, ledger.schema())
        else:
            self._reconsider_failures()
        for run in ledger.having("failed"):
            if retry:
                run.save("interrupted")
            else:
                self._fail(run, run.reason)
        for run in self.running:
            if run.has_job:
                self.workers.start(run)
            else:
                self._settle(run, Ending.of(run.entry) or Ending(interrupted=True))

    def start(self, inputs: dict[str, Any], purpose: str) -> None:
        self.workers.start(self.ledger.add(self.solver, inputs, purpose, self.settings.timeout))

    def collect(self) -> Iterator[Run]:
        """All runs that have ended, after waiting a moment for the first."""
        with suppress(Empty):
            run, trouble = self.workers.ended.get(timeout=1)
            while True:
                if ending := Ending.of(run.entry):
                    self._settle(run, ending)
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

    def _start_afresh(self, changes: list[str]) -> None:
        """A solver that has never worked may be mended in the same folder."""
        ledger = self.ledger
        endings = [Ending.of(run.entry) for run in self.running]
        finished = [ending for ending in endings if ending and ending.is_good]
        if ledger.having("ok") or (finished and changes != [Settings.OUTPUTS]):
            raise InputError(
                f"Changed since the runs in {ledger.root} were made: {', '.join(changes)}. Undo "
                "that, or start a study in another folder. If those runs still hold, give it "
                f"--runs {ledger.root / 'runs.csv'}"
            )
        if changes != [Settings.OUTPUTS]:
            self.halt()
            for run in ledger.having("pending", "failed", "interrupted"):
                run.save("withdrawn", run.reason)

    def _reconsider_failures(self) -> None:
        """With no good run to compare, the fault may have lain in a licence, or in `outputs`."""
        for run in self.ledger.having("failed"):
            ending = Ending.of(run.entry)
            with suppress(InputError):
                if ending and ending.is_good:
                    self._accept(run)
            if run.status == "failed" and not self.ledger.having("pending", "interrupted"):
                run.save("withdrawn", run.reason)

    def _revive(self, run: Run, trouble: str) -> None:
        """Its keeper has died. Another ends what is left of the solver."""
        if run.number in self._revived:
            raise InputError(f"Run {run.number} could not be carried out. {trouble}")
        self._revived.add(run.number)
        self.workers.start(run)

    def _settle(self, run: Run, ending: Ending) -> None:
        run.seconds = ending.seconds
        try:
            if ending.failure or (ending.interrupted and not self.reader.proves_end):
                raise InputError(": ".join(filter(None, [ending.failure, run.complaint()])))
            self._accept(run)
        except InputError as error:
            self._interruptions[run.key] += ending.interrupted
            if not ending.interrupted:
                self._misread |= isinstance(error, UnsuitableError)
                self._fail(run, str(error).rstrip("."))
            elif self._interruptions[run.key] < _MOST_INTERRUPTIONS:
                run.save("interrupted")
            else:
                self._fail(run, f"it was interrupted {_MOST_INTERRUPTIONS} times")

    def _accept(self, run: Run) -> None:
        known = self.evidence.schema
        results = self.reader.read(run.folder, known.mesh if known else None)
        values = torch.tensor(results.values).flatten()
        if known and len(values) != self.evidence.y.shape[1]:
            raise UnsuitableError("its outputs have another shape than those of the earlier runs")
        if not self.ledger.having("ok"):
            known = known or Schema.of_results(results=results, **self.space.schema_fields)
            self.ledger.keep_schema(known)
        run.keep(values)
        self._admit([run], known)

    def _admit(self, runs: list[Run], schema: Schema | None) -> None:
        x = self.space.rows([run.inputs for run in runs])
        y = torch.stack([run.values() for run in runs])
        self.evidence += Evidence(schema, x, y, [run.label for run in runs], x[:0])

    def _fail(self, run: Run, reason: str) -> None:
        if run.status != "failed":
            run.save("failed", reason)
        failed = torch.cat([self.evidence.failed, self.space.rows([run.inputs])])
        self.evidence = dataclasses.replace(self.evidence, failed=failed)
