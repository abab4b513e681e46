"""A mark for a failed run is left out, and a true plateau is data."""

import numpy as np
import pytest

from intervalprop.runs.sentinels import suspects

FUNCTIONS = {
    "smooth": lambda a, b, c: 0.2 + a * (1 + b) ** 2 + 0.1 * c,
    "both signs": lambda a, b, c: 8 * (a - b) + c,
    "decades": lambda a, b, c: 10 ** (9 * a - 8 + b),
}
TRUE = {
    "contact": lambda a, b, c: 900 * np.maximum(a + b - 0.9, 0),
    "rare contact": lambda a, b, c: np.maximum(a + b - 1.3, 0) ** 1.5,
    "dead band": lambda a, b, c: np.maximum(abs(a - 0.5) - 0.2, 0) * np.sign(a - 0.5) * (1 + b),
    "snap": lambda a, b, c: np.where(a > 0.3, 5 + b + c, 0),
    "limit": lambda a, b, c: np.minimum(1400 * a + 100 * b, 999),
    "floor": lambda a, b, c: np.maximum(3 * (a - b), -1),
    "count": lambda a, b, c: np.round(9 * a + 3 * b - 3),
    "sign": lambda a, b, c: np.sign(np.round(2 * (a - b))),
    "round-off": lambda a, b, c: np.where(a > 0.5, 2e8 * (1 + b), 1e-9 * c),
    "resonance": lambda a, b, c: 1 / np.hypot(a - 0.5, 1e-4 * b),
    "switch": lambda a, b, c: np.where(a > 0.7, 50, b + c),
    **FUNCTIONS,
}


def left_out(x, y):
    found = [it.runs for it in suspects(x, y, np.ones(len(y), bool)) if it.certain]
    return np.flatnonzero(np.any([np.zeros(len(y)), *found], axis=0)).tolist()


def designs():
    for seed, runs in enumerate([20, 24, 30, 40, 60, 200]):
        yield np.random.default_rng(seed).random((runs, 3))


@pytest.mark.parametrize("function", TRUE.values(), ids=TRUE)
def test_true_values_are_kept(function):
    assert [left_out(x, function(*x.T)) for x in designs()] == [[]] * 6


@pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS)
@pytest.mark.parametrize("code", [-99, -999.25, -9999, 99999, 1e30, -3.4028235e38, 1.797e308])
@pytest.mark.parametrize("rows", [[7], [1, 5, 11], list(range(0, 20, 2))])
def test_marks_are_found(function, code, rows):
    for x in designs():
        y = function(*x.T)
        y[rows] = code
        assert left_out(x, y) == rows


@pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS)
def test_minus_one_is_found_even_among_true_negatives(function):
    for x in designs():
        y = function(*x.T)
        rows = sorted(np.argsort(abs(y + 1))[[-2, -4, -7]].tolist())
        y[rows] = -1
        assert left_out(x, y) == rows


def test_several_codes_and_a_whole_region_of_failures():
    x = np.random.default_rng(0).random((40, 3))
    y = np.select([x[:, 0] > 0.8, x[:, 1] < 0.1], [-1, -999], FUNCTIONS["smooth"](*x.T))
    assert left_out(x, y) == np.flatnonzero(y < 0).tolist()


def test_zeros_amid_runs_far_from_zero_are_marks_and_one_alone_is_a_doubt():
    x = np.random.default_rng(0).random((40, 3))
    y, rows = 3 + x.sum(axis=1), sorted(np.argsort(abs(x - 0.5).max(axis=1))[[0, 4, 9]].tolist())
    y[rows[0]] = 0
    assert [(it.value, it.certain) for it in suspects(x, y, np.ones(40, bool))] == [(0, False)]
    y[rows] = 0
    assert left_out(x, y) == rows
