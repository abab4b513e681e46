"""`benchmark`: run a grid's unfinished cells, then tabulate them all."""

import json
import os
from contextlib import closing
from pathlib import Path
from typing import Any

from intervalprop.atomic import replacing
from intervalprop.commands.options import Command, add_root
from intervalprop.errors import InputError, TrainingError


def declare(command: Command) -> None:
    add = command("benchmark", "run a grid of problems, methods, sizes and seeds")
    add("--config", required=True, help="a grid, such as benchmark/paper")
    add("-o", "--output", type=Path, help="the folder of the results (default: under mlruns/)")
    add("--workers", type=int, help="the number of local processes (default: one a core)")
    add("--dask", metavar="ADDRESS", help="run on the Dask cluster with this scheduler instead")
    add_root(add)


def run(
    config: str, output: Path | None, root: Path, workers: int | None, dask: str | None
) -> None:
    from tqdm import tqdm

    from intervalprop.config.bundled import find_config
    from intervalprop.experiments import tables
    from intervalprop.experiments.executors import on_dask, on_processes
    from intervalprop.experiments.grid import Cell, cells_of

    if workers is not None and (workers < 1 or dask):
        raise InputError("--workers takes a positive number, and does not go with --dask.")
    path = find_config(config)
    cells, folder = cells_of(path), output or root / "benchmarks" / path.stem

    def record_path(cell: Cell) -> Path:
        return folder / "cells" / f"{cell.key}.json"

    open_cells = [cell for cell in cells if "scores" not in _read(record_path(cell))]
    print(f"{len(cells)} cells, of which {len(cells) - len(open_cells)} are finished already")
    if dask:
        outcomes = on_dask(open_cells, root.resolve(), dask)
    else:
        outcomes = on_processes(open_cells, root.resolve(), workers or _cores())
    with closing(outcomes):
        for cell, outcome in tqdm(outcomes, total=len(open_cells), unit="cell"):
            with replacing(record_path(cell)) as scratch:
                scratch.write_text(json.dumps(outcome, indent=1), encoding="utf-8")
            if "error" in outcome:
                tqdm.write(f"{cell.key} failed: {outcome['error']}")

    records = [_read(record_path(cell)) | {"labels": cell.labels} for cell in cells]
    if finished := [record for record in records if "scores" in record]:
        print("Wrote", *tables.write(tables.summarise(finished), folder))
    if failed := len(records) - len(finished):
        raise TrainingError(
            f"{failed} of {len(records)} cells failed; their errors are in {folder / 'cells'}. "
            "The same command tries them again."
        )


def _read(path: Path) -> dict[str, Any]:
    try:
        return json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
