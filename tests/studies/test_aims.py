"""Studies that stop at a verdict, a design or a probability."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from support import PROJECT, cli

import intervalprop

pytestmark = pytest.mark.filterwarnings("ignore::intervalprop.BoundsWarning")
BOX = {"a": [0, 1], "b": [0, 1]}


def hill(a, b):
    return np.sin(2.5 * a) + b / 2


def studied(function, inputs, **question):
    return intervalprop.study(function, inputs, ["y"], root=None, progress=False, **question)


def test_a_fail_rests_on_a_run_and_a_pass_on_the_worst_case(work):
    failed = studied(hill, BOX, require="y <= 1.45", folder="hill")
    assert (failed.verdict, failed.converged) == ("fail", True)
    assert len(failed.runs) == max(3, (failed.runs.y > 1.45).idxmax() + 1)
    assert failed.runs.y.max() > 1.45
    passed = studied(hill, BOX, require="y <= 1.6", folder="hill")
    assert (passed.verdict, passed.converged) == ("pass", True)
    assert passed.attained_upper[0] > 1.48
    pd.testing.assert_frame_equal(passed.runs[: len(failed.runs)], failed.runs)
    assert len(studied(hill, BOX, require="y <= 1.7", folder="hill").runs) == len(passed.runs)
    wider = studied(hill, BOX | {"b": [0, 2]}, require="y <= 1.7", folder="hill")
    assert wider.verdict == "fail"
    assert len(wider.runs) <= len(passed.runs) + 3
    page = intervalprop.report("hill").read_text()
    assert "a run breaks y &lt;= 1.7" in page


def test_no_run_breaks_a_tie(work):
    inputs, given = dict.fromkeys("abc", (0.1, 0.7)), ["a + b + c == 1", "a <= b + 0.1"]
    out = studied(lambda a, b, c: 3 * a + b * c, inputs, given=given)
    suggested = intervalprop.suggest(inputs, ["y"], given=given, count=9)
    more = intervalprop.suggest(inputs, ["y"], given=given, runs=out.runs[:7], count=2)
    for runs in (out.runs, suggested, more):
        np.testing.assert_allclose(runs.a + runs.b + runs.c, 1, atol=1e-9)
        assert (runs.a <= runs.b + 0.1 + 1e-9).all()
    assert (len(suggested), len(more), out.converged) == (9, 2, True)
    assert [out.lower[0], out.upper[0]] == pytest.approx([0.44, 1.54], abs=0.012)
    assert intervalprop.check(out.model, inputs, "y <= 99").verdict[0] == "undecided"
    assert "Passes" in intervalprop.report(out.folder, require="y <= 1.6").read_text()
    with pytest.raises(intervalprop.InputError, match="No input within the ranges meets"):
        intervalprop.suggest(inputs, ["y"], given="a + b == 3")


def test_a_design_is_feasible_and_next_to_the_best(work):
    inputs = {"load": [1, 2], "size": {"choose": [1, 4], "tolerance": 0.1}}
    out = studied(
        lambda load, size: load / size**2 + 0.1, inputs, require="y <= 0.6", minimise="size"
    )
    assert (out.verdict, out.converged) == ("pass", True)
    assert 2.1 <= out.design.nominal["size"] < 2.12
    assert ((out.runs.load == 2) & (abs(out.runs["size"] - 2) < 0.1)).any()
    assert len(out.runs) <= 24


def test_a_probability_is_enclosed_and_then_decided_with_no_further_run(work):
    inputs, solve = {"a": "N(0, 1)", "b": [0, 0.3]}, lambda a, b: np.exp((a + b) / 3)
    out = studied(solve, inputs, require="y <= 3", folder="tail")
    least, most = norm.sf(3 * np.log(3) - np.array([0, 0.3]))
    assert least / 1.25 < out.probability.lower[0] <= least
    assert most <= out.probability.upper[0] < 1.25 * most
    again = studied(solve, inputs, require="y <= 3", folder="tail", allowed_probability=0.01)
    assert (again.verdict, len(again.runs)) == ("pass", len(out.runs))
    assert "0.01 is allowed" in intervalprop.report("tail").read_text()


def test_the_exit_status_tells_the_verdict(work):
    with pytest.raises(SystemExit) as stop:
        cli(
            f"study {PROJECT}/examples/study.yaml -o beam --require 'deflection <= 9' --exit-status"
        )
    assert stop.value.code == 3
    assert len(pd.read_csv("beam/runs.csv")) == 3
