"""Where cells run: on local processes, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Generator
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

from intervalprop.errors import InputError
from intervalprop.experiments.grid import Cell
from intervalprop.experiments.worker import Outcome, failure, run_cell

Outcomes = Generator[tuple[Cell, Outcome], None, None]


def on_processes(cells: list[Cell], root: Path, workers: int) -> Outcomes:
    """Yield cells as they finish.

    A standard pool loses every cell when one process dies, as it does when memory runs out. Here
    that fails one cell, and a new process takes the next.
    """
    context, waiting = multiprocessing.get_context("spawn"), cells[::-1]
    processes, idle = [], list[Connection]()
    busy: dict[Any, Cell] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                if not idle:
                    ours, theirs = context.Pipe()
                    processes.append(context.Process(target=_serve, args=(theirs, root)))
                    processes[-1].start()
                    theirs.close()
                    idle.append(ours)
                idle[-1].send(waiting[-1])
                busy[idle.pop()] = waiting.pop()
            ready: list[Any] = wait(list(busy))
            for pipe in ready:
                try:
                    outcome = pipe.recv()
                    idle.append(pipe)
                except (EOFError, OSError):
                    outcome = failure(ChildProcessError("the process that ran this cell died"))
                yield busy.pop(pipe), outcome
    finally:
        for process in processes:
            process.terminate()
        for process in processes:
            process.join()


def _serve(pipe: Connection, root: Path) -> None:
    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os.kill(os.getpid(), signal.SIGTERM)

    # Ctrl-C reaches the parent too. Its SIGTERM unwinds the run, which MLflow then shows as killed.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, _leave)
    threading.Thread(target=follow_parent, daemon=True).start()
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    try:
        while True:
            pipe.send(run_cell(pipe.recv(), root))
    except (EOFError, OSError):
        return


def _leave(number: int, frame: Any) -> None:
    signal.signal(number, signal.SIG_IGN)
    raise SystemExit(128 + number)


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
    with client:
        futures = {client.submit(run_cell, cell, root, pure=False): cell for cell in cells}
        for future in as_completed(futures):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = failure(error)
            yield futures[future], outcome
