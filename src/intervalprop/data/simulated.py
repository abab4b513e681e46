"""A `Simulator`'s runs, each kept as soon as it ends.

This is not in `Simulator`'s own file, whose text is part of the key of every cached run.
"""

import functools
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from intervalprop.data.cache import cached
from intervalprop.errors import BoundsWarning, InputError
from intervalprop.problems import Simulator
from intervalprop.spec import describe

_FIRST_FAILURES = 4


def simulated(problem: Simulator, x: np.ndarray, cache: Path) -> list[np.ndarray]:
    """The inputs and outputs of the runs that did not fail."""
    solver = [describe(problem.function), problem.outputs, problem.points, problem.source()]
    good: dict[int, np.ndarray] = {}
    causes: list[str] = []
    for index, row in enumerate(tqdm(x.tolist(), desc=problem.name, unit="run", delay=2)):
        inputs = dict(zip(problem.ranges, row, strict=True))
        run = functools.partial(_run, problem, inputs)
        try:
            (good[index],) = cached(cache / "runs", problem.name, describe([solver, inputs]), run)
        except InputError as error:
            causes.append(str(error))
            if not good and len(causes) == min(_FIRST_FAILURES, len(x)):
                raise InputError(f"The first runs all failed. {error}") from error
    if causes:
        warnings.warn(
            f"{len(causes)} of {len(x)} runs failed and are left out, so part of the ranges could "
            f"not be run, and bounds there are a guess. {causes[0]}",
            BoundsWarning,
            stacklevel=1,
        )
    return [x[list(good)], np.stack(list(good.values()))]


def _run(problem: Simulator, inputs: dict[str, Any]) -> list[np.ndarray]:
    try:
        return [problem._run(inputs)]
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{problem.name} raised {error!r} at {inputs}.") from error
