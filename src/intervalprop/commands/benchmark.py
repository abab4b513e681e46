"""`benchmark`: run a grid's unfinished cells, then tabulate them all."""

import json
import os
from contextlib import closing
from pathlib import Path
from typing import Any

from tqdm import tqdm

from intervalprop.atomic import replacing
from intervalprop.errors import InputError, TrainingError
from intervalprop.experiments import tables
from intervalprop.experiments.executors import on_dask, on_processes
from intervalprop.experiments.grid import Cell, cells_of
from intervalprop.tracking.bundled import find_config


def run(
    config: str, output: Path | None, root: Path, workers: int | None, dask: str | None
) -> None:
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
