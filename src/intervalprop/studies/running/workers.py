"""Where runs take place: in this process, beside it, or on a Dask cluster."""

import os
import threading
from abc import ABC, abstractmethod
from queue import SimpleQueue
from typing import Any

import psutil

from intervalprop.errors import InputError
from intervalprop.studies.running.keeper import Imposed, KeeperProcess, attend, reserve
from intervalprop.studies.running.ledger import Run
from intervalprop.studies.solvers.function import LocalFunction
from intervalprop.studies.solvers.solver import OUTPUTS, Solver


def workers_for(solver: Solver, count: int | None, dask: str | None) -> "Workers":
    if isinstance(solver, LocalFunction):
        return ThisProcess(solver)
    return Cluster(count, dask) if dask else Processes(count)


class Workers(ABC):
    """Puts each started run into `ended` once it is over, with any trouble of the worker's own."""

    def __init__(self, count: int | None) -> None:
        self._count = count
        self.ended = SimpleQueue[tuple[Run, str]]()

    @property
    def count(self) -> int:
        return self._count or 1

    @abstractmethod
    def start(self, run: Run) -> None:
        """Begin a run, or take over one that an earlier study began."""

    def close(self) -> None:  # noqa: B027
        """Release what is held."""


class Processes(Workers):
    def __init__(self, count: int | None) -> None:
        super().__init__(count)
        self._idle = list[KeeperProcess]()

    def start(self, run: Run) -> None:
        keeper = self._idle.pop() if self._idle else KeeperProcess()
        threading.Thread(target=self._attend, args=[keeper, run], daemon=True).start()

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()

    def _attend(self, keeper: KeeperProcess, run: Run) -> None:
        try:
            trouble = keeper.attend(run.entry)
        except OSError as error:
            trouble = str(error)
        self._idle.append(keeper)
        self.ended.put((run, trouble))


class ThisProcess(Processes):
    def __init__(self, function: LocalFunction) -> None:
        super().__init__(1)
        self.function = function

    def start(self, run: Run) -> None:
        if run.has_job:
            super().start(run)
        else:
            reserve(run.entry)
            self.function.run(run.folder).save(run.entry, run.folder / OUTPUTS)
            self.ended.put((run, ""))


class Cluster(Workers):
    """The workers must have this package, and see the study's folder under the same path."""

    def __init__(self, count: int | None, address: str) -> None:
        super().__init__(count)
        try:
            from distributed import Client
        except ImportError as error:
            raise InputError('--dask needs Dask: pip install ".[dask]"') from error
        try:
            self.client = Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"No Dask scheduler answers at {address}.") from error
        self._futures: list[Any] = []
        self._imposed = _imposed_by_dask()

    @property
    def count(self) -> int:
        return self._count or max(1, sum(self.client.nthreads().values()))

    def start(self, run: Run) -> None:
        def report(future: Any) -> None:
            try:
                trouble = future.result()
            except FileNotFoundError:
                trouble = f"The Dask worker does not see {run.entry}. Use a shared file system."
            except BaseException as error:
                trouble = f"Dask: {type(error).__name__}: {error}"
            self.ended.put((run, trouble))

        self._futures.append(self.client.submit(attend, run.entry, self._imposed, pure=False))
        self._futures[-1].add_done_callback(report)

    def close(self) -> None:
        self.client.close()


def _imposed_by_dask() -> Imposed:
    """Dask gives a worker one thread, which a solver would inherit. By variable: Dask's value, and
    the user's. A local cluster sets them in this process too, so there its start is what counts."""
    import dask

    parts = (
        dask.config.get(f"distributed.nanny.{it}", {}) for it in ("pre-spawn-environ", "environ")
    )
    imposed = {name: str(value) for part in parts for name, value in part.items()}
    at_start = psutil.Process().environ()
    return {
        name: (value, at_start.get(name) if os.environ.get(name) == value else os.environ.get(name))
        for name, value in imposed.items()
    }
