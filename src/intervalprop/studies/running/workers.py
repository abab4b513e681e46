"""Where runs take place: in this process, beside it, or on a Dask cluster."""

import threading
from abc import ABC, abstractmethod
from queue import SimpleQueue
from typing import Any

from intervalprop.errors import InputError
from intervalprop.studies.running.keeper import attend
from intervalprop.studies.running.ledger import Run
from intervalprop.studies.solvers.function import LocalFunction
from intervalprop.studies.solvers.solver import Solver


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
    def start(self, run: Run) -> None:
        threading.Thread(target=self._attend, args=[run], daemon=True).start()

    def _attend(self, run: Run) -> None:
        try:
            trouble = attend(run.entry)
        except OSError as error:
            trouble = str(error)
        self.ended.put((run, trouble))


class ThisProcess(Processes):
    def __init__(self, function: LocalFunction) -> None:
        super().__init__(1)
        self.function = function

    def start(self, run: Run) -> None:
        if run.has_job:
            super().start(run)
        else:
            self.function.run(run.folder).save(run.entry)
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

        self._futures.append(self.client.submit(attend, run.entry, pure=False))
        self._futures[-1].add_done_callback(report)

    def close(self) -> None:
        self.client.close()
