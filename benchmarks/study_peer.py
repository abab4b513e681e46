"""Dakota's `global_interval_est ego`, with its defaults: on a function, and nested."""

import contextlib
import math
import os
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import probability_cases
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
    (case,) = (case for case in NAMED if case.name == name)
    lower, upper = (" ".join(map(repr, ends)) for ends in zip(*case.ranges, strict=True))
    size = len(case.ranges)
    deck = DECK.format(seed=seed + 1, size=size, ones="1 " * size, lower=lower, upper=upper)
    return _executed(
        deck, lambda x: case.solve(**dict(zip(case.inputs, x, strict=True))), MOST_CALLS
    )


def _executed(deck: str, function: Callable[[Any], float], most: float) -> list[float]:
    from dakota.environment import study

    values: list[float] = []

    def solve(request: dict[str, Any]) -> dict[str, Any]:
        if len(values) == most:
            raise TimeoutError
        values.append(function(request["cv"]))
        return {"fns": values[-1:]}

    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        try:
            study(callbacks={"solve": solve}, input_string=deck).execute()
        except Exception:
            if len(values) < most:
                raise
    return values


# Efficient global optimisation over the two means, around the first-order reliability method.
NESTED = """
environment top_method_pointer 'outer'
method id_method 'outer' model_pointer 'nested' global_interval_est ego seed {seed} output silent
model id_model 'nested' nested variables_pointer 'means' sub_method_pointer 'inner'
  responses_pointer 'chance' primary_variable_mapping 'a' 'b'
  secondary_variable_mapping 'mean' 'mean' primary_response_mapping 0 0 1
variables id_variables 'means' continuous_interval_uncertain 2 num_intervals 1 1
  interval_probabilities 1 1 lower_bounds {a[0]} {b[0]} upper_bounds {a[1]} {b[1]}
responses id_responses 'chance' response_functions 1 no_gradients no_hessians
method id_method 'inner' model_pointer 'single' local_reliability mpp_search no_approx
  response_levels {limit} compute gen_reliabilities distribution complementary output silent
model id_model 'single' single variables_pointer 'random' interface_pointer 'solver'
  responses_pointer 'value'
variables id_variables 'random' {variables}
interface id_interface 'solver' python analysis_drivers 'solve'
responses id_responses 'value' response_functions 1 numerical_gradients no_hessians
"""
_RANDOM = [
    "normal_uncertain 3 means 500 1000 40000 std_deviations 100 100 2000 descriptors 'a' 'b' 'c'",
    "normal_uncertain 2 means 500 2000 std_deviations 100 400 descriptors 'a' 'b' "
    "lognormal_uncertain 1 means 5 std_deviations 0.5",
]


def nested(index: int, limit: float, seed: int) -> int:
    """Its calls for the least and the greatest probability of one of the nested cases."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_nested, index, limit, seed).result()


def _nested(index: int, limit: float, seed: int) -> int:
    case = probability_cases.NESTED[index]
    (a, b), variables = case.ranges, _RANDOM[index]
    deck = NESTED.format(seed=seed + 1, a=a, b=b, limit=limit, variables=variables)
    return len(_executed(deck, lambda x: next(iter(case.solve(*x).values())), math.inf))
