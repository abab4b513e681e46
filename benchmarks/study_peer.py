"""Dakota's `global_interval_est ego`, with its defaults, on one case."""

import contextlib
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

from study_cases import NAMED

# Dakota is stopped here, and counted as if it had finished.
MOST_CALLS = 150
DECK = """
method global_interval_est ego seed {seed} output silent
variables continuous_interval_uncertain {size}
  num_intervals {ones} interval_probabilities {ones} lower_bounds {lower} upper_bounds {upper}
interface python analysis_drivers 'solve'
responses response_functions 1 no_gradients no_hessians
"""


def dakota(name: str, seed: int) -> list[float]:
    """The result of each call. Dakota gets a process of its own, as it cannot be reset."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_study, name, seed).result()


def _study(name: str, seed: int) -> list[float]:
    from dakota.environment import study

    (case,) = (case for case in NAMED if case.name == name)
    values: list[float] = []

    def solve(request: dict[str, Any]) -> dict[str, Any]:
        if len(values) == MOST_CALLS:
            raise TimeoutError
        values.append(case.solve(**dict(zip(case.inputs, request["cv"], strict=True))))
        return {"fns": values[-1:]}

    lower, upper = (" ".join(map(repr, ends)) for ends in zip(*case.ranges, strict=True))
    size = len(case.ranges)
    deck = DECK.format(seed=seed + 1, size=size, ones="1 " * size, lower=lower, upper=upper)
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        try:
            study(callbacks={"solve": solve}, input_string=deck).execute()
        except Exception:
            if len(values) < MOST_CALLS:
                raise
    return values
