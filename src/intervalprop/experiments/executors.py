"""Where cells run: on local processes, or on a Dask cluster."""

import multiprocessing
import os
import signal
import tempfile
import threading
import time
import warnings
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import TYPE_CHECKING, Any

from intervalprop.errors import BoundsWarning, InputError
from intervalprop.experiments.grid import Cell
from intervalprop.terminal import (
    Stopped,
    exit_quickly,
    import_quickly,
    signal_main_thread,
    stoppable,
)
from intervalprop.tracking import location

if TYPE_CHECKING:
    from intervalprop.config.parsing import Job
Outcome = dict[str, Any]
# Seeds are global to a process, so a worker with several threads runs one cell at a time.
_ONE_AT_A_TIME = threading.Lock()
Outcomes = Generator[tuple[Cell, Outcome], None, None]
# Windows waits on at most 63 handles at once.
_AT_ONCE = 60
_GRACE_SECONDS = 30


def run_cell(cell: Cell, root: Path, tracking: dict[str, str]) -> Outcome:
    """The scores and the run's place, or the error. `tracking` are variables to set meanwhile."""
    try:
        ignoring = warnings.catch_warnings(action="ignore", category=BoundsWarning)
        with _ONE_AT_A_TIME, ignoring, _environment(tracking):
            return _fit(cell, root)
    except Exception as error:
        return failure(error)


def failure(error: BaseException) -> Outcome:
    return {"error": f"{type(error).__name__}: {error}"}


def job_of(cell: Cell, root: Path) -> "Job":
    from intervalprop.config.parsing import parse

    with tempfile.TemporaryDirectory() as folder:
        args = []
        for index, text in enumerate(cell.configs):
            (path := Path(folder, f"{index}.yaml")).write_text(text, encoding="utf-8")
            args += ["--config", str(path)]
        own = [f"--trainer.default_root_dir={root}", "--trainer.enable_progress_bar=false"]
        return parse([*args, *cell.options, *own])


@contextmanager
def _environment(variables: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            del os.environ[name]
        os.environ.update(before)


def _fit(cell: Cell, root: Path) -> Outcome:
    from intervalprop.training import jobs

    job = job_of(cell, root)
    if job.data.setting != cell.labels["setting"]:
        raise InputError(f"This method's config is for the {job.data.setting} setting.")
    result = jobs.fit(job)
    assert result is not None
    run, scores = result
    n_train = cell.labels["n_train"] or job.data.counted(job.method.pointwise)
    return {"scores": scores, "n_train": n_train, "run_id": run.id, "folder": str(run.folder)}


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_processes(cells: list[Cell], root: Path, workers: int) -> Outcomes:
    """Yield cells as they finish.

    A standard pool loses every cell when one process dies, as it does when memory runs out. Here
    that fails one cell, and a new process takes the next.
    """
    context, waiting = multiprocessing.get_context("spawn"), cells[::-1]
    processes, idle = [], list[Connection]()
    busy: dict[Any, Cell] = {}
    # Workers stop when this pipe closes. On Windows `terminate` would leave their runs RUNNING.
    lifeline, held = context.Pipe(duplex=False)
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                if not idle:
                    ours, theirs = context.Pipe()
                    processes.append(context.Process(target=_serve, args=(theirs, lifeline, root)))
                    processes[-1].start()
                    theirs.close()
                    idle.append(ours)
                idle[-1].send(waiting[-1])
                busy[idle.pop()] = waiting.pop()
            for pipe in ready(list(busy)):
                try:
                    outcome = pipe.recv()
                    idle.append(pipe)
                except (EOFError, OSError):
                    outcome = failure(ChildProcessError("the process that ran this cell died"))
                yield busy.pop(pipe), outcome
    finally:
        for pipe in (held, *idle, *busy):
            pipe.close()
        deadline = time.monotonic() + _GRACE_SECONDS
        for process in processes:
            process.join(max(0, deadline - time.monotonic()))
            process.kill()


def ready(pipes: list[Connection]) -> list[Any]:
    groups = [pipes[start : start + _AT_ONCE] for start in range(0, len(pipes), _AT_ONCE)]
    return [pipe for group in groups for pipe in wait(group, timeout=0.5 / len(groups))]


def _serve(pipe: Connection, lifeline: Connection, root: Path) -> None:
    def follow_parent() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        signal_main_thread(signal.SIGTERM)

    os.environ.setdefault("OMP_NUM_THREADS", "1")
    import_quickly()
    exit_quickly()
    # `Stopped` unwinds the run, which MLflow then shows as killed.
    with suppress(Stopped, EOFError, OSError), stoppable():
        # Ctrl-C reaches the parent too, and a second stop would interrupt the first.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        threading.Thread(target=follow_parent, daemon=True).start()
        while True:
            pipe.send(run_cell(pipe.recv(), root, {}))


def on_dask(cells: list[Cell], root: Path, address: str) -> Outcomes:
    """Yield cells as they finish. The workers must have the package, and reach `root`."""
    try:
        from distributed import Client, as_completed
    except ImportError as error:
        raise InputError('--dask needs Dask. From the project: pip install ".[dask]"') from error
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}.") from error
    tracking = location.chosen_store()
    with client:
        futures = {client.submit(run_cell, it, root, tracking, pure=False): it for it in cells}
        for future in as_completed(futures):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = failure(error)
            yield futures[future], outcome
