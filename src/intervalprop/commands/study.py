"""`study`: run the solver until the bounds are settled."""

import warnings
from pathlib import Path
from typing import Any

from intervalprop.commands.options import (
    Add,
    Command,
    add_given,
    add_require,
    add_root,
    check_requirements,
    exit_with,
    refuse_missing,
)


def declare(command: Command) -> None:
    add = command("study", "run a solver where it matters, until the question is answered")
    add_study(add)
    add("-o", "--output", type=Path, required=True, help="the study's folder; again to resume")
    add("--budget", type=int, help="the most runs to make, instead of the file's")
    add("--workers", type=int, help="how many runs to make at once, instead of the file's")
    add("--dask", metavar="ADDRESS", help="make the runs on the cluster of this Dask scheduler")
    add("--retry", action="store_true", help="make the runs that failed again")
    add("--exit-status", action="store_true", help="exit with 3 for a fail, and 4 if undecided")
    add_root(add)


def add_study(add: Add) -> None:
    add("file", type=Path, help="a YAML file of the inputs' ranges, the outputs and the solver")
    add("--runs", type=Path, nargs="+", action="extend", help="files of runs already made")
    add("--seed", type=int, help="instead of the file's")
    add_require(add)
    add_given(add)


def run(
    file: Path,
    output: Path,
    dask: str | None,
    retry: bool,
    root: Path,
    exit_status: bool,
    **overrides: Any,
) -> None:
    refuse_missing(None, file, *overrides["runs"] or ())
    from intervalprop import api
    from intervalprop.terminal import quoted

    check_requirements(overrides["require"], exit_status, file)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(Not c|C)onverged")  # That is printed.
        out = api.study(None, file, folder=output, root=root, dask=dask, retry=retry, **overrides)
    print(out)
    print(f"The results are in {output}. For one page to share:")
    print(f"  intervalprop report {quoted(str(output))} -o report.html")
    if exit_status:
        exit_with(out.verdict or "")
