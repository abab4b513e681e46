"""Ranges against closed forms."""

import math
from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import intervalprop
from intervalprop import BoundsWarning, InputError
from intervalprop.studies import advisor, loop


def agrees(out, lower, upper, tolerance=0.01):
    lower, upper = np.atleast_1d(lower, upper)
    slack = tolerance * (upper - lower).max()
    assert out.converged
    assert (out.lower <= lower + 1e-3 * slack).all()
    assert (out.upper >= upper - 1e-3 * slack).all()
    assert out.attained_lower == pytest.approx(lower, abs=slack)
    assert out.attained_upper == pytest.approx(upper, abs=slack)


def test_finds_extremes_inside_the_box_and_resumes_without_a_run(study):
    calls = []

    def wave(x):
        calls.append(x)
        return (2 * x - 1) ** 2 * math.sin(4 * math.pi * x - math.pi / 8)

    out = study(wave, {"x": (0, 1)})
    agrees(out, -0.7080798, 0.5197036)
    assert len(out.runs) == len(set(calls)) == len(calls) <= 20
    assert wave(**out.upper_at["y"]) == out.attained_upper[0]
    stored = pd.read_csv(out.folder / "bounds.csv")
    assert stored[["y_lower", "y_upper"]].to_numpy()[0] == pytest.approx([*out.lower, *out.upper])
    bounds = intervalprop.load(out.folder / "model.ckpt").propagate([[0.0]], [[1.0]])
    assert bounds.upper[0] == pytest.approx(out.upper, rel=1e-3)

    calls.clear()
    again = study(wave, {"x": (0, 1)})
    assert (calls, again.converged, again.upper) == ([], True, pytest.approx(out.upper))


def test_takes_several_outputs_integers_categories_and_exact_inputs(study):
    def panel(plies, wood, span, width):
        assert (type(plies), width) == (int, 0.3)
        return {"sag": span**2 / plies * {"oak": 1, "pine": 2}[wood], "area": span * width}

    inputs = {"plies": range(2, 6), "wood": ["oak", "pine"], "span": "1.5 +- 0.5", "width": 0.3}
    out = study(panel, inputs, ["sag", "area"])
    agrees(out, [0.2, 0.3], [4, 0.6])
    assert out.upper_at["sag"] == {"plies": 2, "wood": "pine", "span": 2, "width": 0.3}


def test_bounds_a_field_at_every_point_and_hands_its_runs_on(study, tmp_path):
    s = np.linspace(0, 1, 3)
    settings = {"function": lambda a, b: b * s - (a - s) ** 2, "outputs": ["u"], "points": s}
    with pytest.warns(BoundsWarning):
        study(**settings, budget=5)
    out = study(**settings, runs=tmp_path / "out/runs.csv", folder=tmp_path / "more")
    agrees(out, -(np.maximum(s, 1 - s) ** 2), s)
    assert out.model.surrogate.runs == 5 + len(out.runs)


def test_results_that_are_all_alike_are_doubted(study):
    inputs = dict.fromkeys("abc", (0, 1))
    with pytest.warns(BoundsWarning):
        out = study(lambda a, b, c: max(0, a + b - c - 1.8), inputs, budget=15)
    assert out.attained_upper == pytest.approx(0.2)


def test_only_a_cheap_solver_gets_its_checks_in_batches(study, tmp_path, monkeypatch):
    """And as many of them."""

    def counts(folder):
        with mock.patch.object(advisor, "emulate", wraps=advisor.emulate) as fits:
            out = study(lambda a, b: a + b, require="y <= 3", folder=tmp_path / folder)
        assert out.verdict == "pass"
        return len(out.runs), fits.call_count

    runs, fits = counts("cheap")
    monkeypatch.setattr(loop, "STUDY", replace(loop.STUDY, cheap_seconds=0))
    assert counts("dear") == (runs, runs - 2)
    assert fits <= runs - 5


def test_the_last_checks_before_a_pass_are_not_batched(study, tmp_path, monkeypatch):
    def runs(folder):
        inputs = dict.fromkeys("abcdefg", (1, 2))
        out = study(
            lambda **x: math.hypot(*x.values()), inputs, require="y <= 9", folder=tmp_path / folder
        )
        assert out.verdict == "pass"
        return out.runs[[*inputs]]

    cheap = runs("cheap")
    monkeypatch.setattr(loop, "STUDY", replace(loop.STUDY, cheap_seconds=0))
    assert runs("dear").equals(cheap)


def test_a_few_choices_are_each_run_once(study):
    out = study(lambda n: (-1) ** n * n, {"n": range(1, 5)})
    agrees(out, -3, 4)
    assert sorted(out.runs["n"]) == [1, 2, 3, 4]


def test_a_spent_budget_is_no_convergence_and_can_be_raised(study):
    def function(a, b):
        return a * (1 + b)

    with pytest.warns(BoundsWarning, match="budget of 6 runs"):
        first = study(function, budget=6)
    assert (first.converged, len(first.runs)) == (False, 6)
    second = study(function)
    agrees(second, 0, 2)
    pd.testing.assert_frame_equal(second.runs[:6], first.runs)


def test_earlier_runs_save_calls_and_attain_nothing_outside_the_box(study, tmp_path):
    a, b = np.random.default_rng(0).uniform(-0.5, 1.5, (2, 50))
    pd.DataFrame({"b": b, "y": a + 2 * b, "a": a}).to_csv(tmp_path / "old.csv")
    out = study(lambda a, b: a + 2 * b, runs=tmp_path / "old.csv")
    agrees(out, 0, 3)
    assert len(out.runs) <= 50 + 5


def test_steers_away_from_failures_and_says_so(study):
    def function(a, b):
        if a > 0.75:
            raise RuntimeError("diverged")
        return math.nan if b > 0.9 else a + b

    with pytest.warns(BoundsWarning, match="Part of the box could not be run"):
        out = study(function, tolerance=0.03)
    failed = out.runs[out.runs["status"] == "failed"]
    assert ((failed["a"] > 0.75) | (failed["b"] > 0.9)).all()
    assert len(failed) == len(out.failures) < len(out.runs) / 2 < 25
    assert out.attained_upper == pytest.approx(1.65, abs=0.15)
    assert not out.converged
    assert out.upper > 1.9


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"inputs": {"a": (1, 0), "b": 1}}, "Swap its ends"),
        ({"inputs": {"a": (0, 1, 2), "b": 1}}, "values:"),
        ({"inputs": {"a": 1, "b": 1}}, "Every input is exact"),
        ({"inputs": {"a": (0, 1), "c": 1}}, "same names"),
        ({"outputs": ["A"]}, "Rename one"),
        ({"tolerance": 1}, "0.01 for 1%"),
        ({"timeout": "soon"}, "10 min"),
        ({"budgte": 3}, "Did you mean `budget`"),
        ({"command": ["solver"]}, "one solver"),
    ],
)
def test_mistakes_are_refused_before_any_run(study, tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        study(lambda a, b: 0.0, **settings)
    assert not (tmp_path / "out").exists()
