"""`benchmark`: run a grid's unfinished cells, then tabulate them all."""

from contextlib import closing
from pathlib import Path

from intervalprop.commands.options import Command, add_root
from intervalprop.config.bundled import find_config
from intervalprop.errors import InputError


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
    if workers is not None and (workers < 1 or dask):
        raise InputError("--workers takes a positive number, and does not go with --dask.")
    path = find_config(config)
    from tqdm import tqdm

    from intervalprop.experiments.executors import cores, on_dask, on_processes
    from intervalprop.experiments.sweep import Sweep

    sweep = Sweep(path, output or root / "benchmarks" / path.stem)
    finished = len(sweep.cells) - len(sweep.open)
    print(f"{len(sweep.cells)} cells, of which {finished} are finished already")
    if dask:
        outcomes = on_dask(sweep.open, root.resolve(), dask)
    else:
        outcomes = on_processes(sweep.open, root.resolve(), workers or cores())
    with closing(sweep.recording(outcomes)) as recorded:
        for cell, outcome in tqdm(recorded, total=len(sweep.open), unit="cell"):
            if "error" in outcome:
                tqdm.write(f"{cell.key} failed: {outcome['error']}")
    if written := sweep.tabulate():
        print("Wrote", *written)
    sweep.require_complete()
