"""Conditions on inputs and outputs, against closed forms and dense samples."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import qmc
from support import PROJECT, cli

import intervalprop
from intervalprop import BoundsWarning, InputError

pytestmark = pytest.mark.filterwarnings("ignore::intervalprop.BoundsWarning")
SHARES, TIE = dict.fromkeys("abc", (0.2, 0.5)), "a + b + c == 1"
UNIT = dict.fromkeys("ab", (-1, 1))


def exact(function, inputs, outputs=("y",)):
    return intervalprop.wrap(lambda x: function(*x.T), list(inputs), list(outputs))


@pytest.fixture(scope="module")
def blend():
    return exact(lambda a, b, c: a + 2 * b + 4 * c, SHARES)


def test_a_tie_turns_a_fail_into_the_true_pass(blend):
    assert intervalprop.check(blend, SHARES, "y <= 3").verdict[0] == "fail"
    found = intervalprop.check(blend, SHARES, "y <= 3", given=TIE)
    assert found.verdict[0] == "pass"
    assert [found.bounds.lower[0, 0], found.bounds.upper[0, 0]] == pytest.approx([1.9, 2.8], 1e-5)
    assert intervalprop.check(blend, SHARES, "y <= 2.79", given=TIE).verdict[0] == "fail"


def test_worst_cases_drivers_and_remaining_ranges_keep_to_a_tie(blend):
    inputs = SHARES | {"a": (0, 0.9)}
    row = blend.propagate(inputs, given=[TIE], worst_case=True).to_frame().iloc[0]
    assert [row.a_given_lower, row.a_given_upper] == pytest.approx([0, 0.6], abs=1e-6)
    assert [row[f"y_upper_at_{it}"] for it in "abc"] == pytest.approx([0, 0.5, 0.5], abs=1e-5)
    # With c at 0.35, b is still free, and y = 2.05 + b.
    assert intervalprop.drivers(blend, inputs, given=TIE)["c"][0, 0] == pytest.approx(0.75, 0.01)


@pytest.mark.parametrize(
    ("given", "ends"),
    [
        ("a^2 + b^2 == 0.25", (-(5**0.5) / 2, 5**0.5 / 2)),
        ("abs(a - b) >= 1.5", (-1.5, 1.5)),
        ("abs(a) == 0.5", (-2.5, 2.5)),
        ("a <= b - 1", (-1, 2)),
        ("a >= 0.5", (-1.5, 3)),
        ("y == 1 +- 0.25", (0.75, 1.25)),
        ("sqrt((a - 0.3)^2 + (b - 0.7)^2) <= 0.001", (1.7 - 5**0.5 / 1e3, 1.7 + 5**0.5 / 1e3)),
    ],
)
def test_regions_that_are_thin_curved_small_or_in_pieces(given, ends):
    found = exact(lambda a, b: a + 2 * b, UNIT).propagate(UNIT, given=given)
    assert [found.lower[0, 0], found.upper[0, 0]] == pytest.approx(ends, abs=2e-4)


def test_whole_numbers_listed_values_and_extra_inputs():
    model = exact(lambda n, m, t: n * t + m, "nmt")
    inputs = {"n": [1, 6], "m": [1, 6], "t": {"values": [1, 2, 5]}, "room": [9, 11]}
    found = model.propagate(inputs, given=["n + m == 7", "n * t <= room"], integers=["n", "m"])
    assert [found.lower[0, 0], found.upper[0, 0]] == pytest.approx([7, 15])


def test_an_inconsistent_box_never_passes_or_fails(blend):
    boxes = pd.DataFrame({"a": ["0.2..0.5", "0..0.1"], "b": "0.2..0.4", "c": "0.2..0.4"})
    for limit, first in ((99, "pass"), (0, "fail")):
        with pytest.warns(BoundsWarning, match="inconsistent"):
            found = intervalprop.check(blend, boxes, f"y <= {limit}", given=TIE)
        assert found.verdict.tolist() == [first, "undecided"]
    assert found.to_frame().inconsistent.tolist() == [0, 1]
    assert found.to_frame().a_given_lower.isna().tolist() == [False, True]


def test_fit_points_out_a_tie_and_only_a_question_that_breaks_it_is_flagged():
    x = np.random.default_rng(0).dirichlet([2] * 4, 48)
    runs = pd.DataFrame(x.round(5), columns=[*"abcd"]).assign(
        y=x @ [1, 2, 3, 5] + x[:, 0] * x[:, 1]
    )
    with pytest.warns(BoundsWarning, match=r"a \+ b \+ c \+ d == 1\."):
        model = intervalprop.fit(runs, "y")
    box = dict.fromkeys("abcd", (0.15, 0.4))
    assert intervalprop.check(model, box, "y <= 9").verdict[0] == "undecided"
    found = intervalprop.check(model, box, "y <= 9", given="a + b + c + d == 1")
    assert found.verdict[0] == "pass"
    assert found.bounds.upper[0, 0] == pytest.approx(3.3725, abs=0.005)


def test_the_frame_is_identified_by_the_commands(work):
    folder = PROJECT / "examples/frame"
    cli(f"fit {folder}/runs.csv --outputs f1,f2,drift -o frame.ckpt")
    cli(f"propagate frame.ckpt {folder}/measured.yaml --given 'k1 >= 4' -o found.csv")
    k1, k2, mass = np.random.default_rng(0).uniform([4, 2, 0.98], [5.5, 4, 1.02], (2_000_000, 3)).T
    half = 500 * (k1 + 2 * k2) / mass
    f1, f2 = np.sqrt(half + np.sqrt(half**2 - 1e6 * k1 * k2 / mass**2) * [[-1], [1]]) / 2 / np.pi
    kept, row = (
        (abs(f1 - 6.16) <= 0.03) & (abs(f2 - 15.1) <= 0.08),
        pd.read_csv("found.csv").iloc[0],
    )
    for name, true in (("k1_given", k1), ("k2_given", k2), ("drift", 20 / k1 + 10 / k2)):
        low, high = row[f"{name}_lower"], row[f"{name}_upper"]
        assert low <= true[kept].min() < true[kept].max() <= high
        assert high - low < 1.15 * np.ptp(true[kept])
    assert row.verdict == "pass"
    cli(f"report frame.ckpt {folder}/measured.yaml -o frame.html")
    assert "After" in (work / "frame.html").read_text()


def test_a_field_is_bounded_at_every_node_given_a_sensor():
    t, x = np.linspace(0, 1, 101), qmc.LatinHypercube(2, seed=0).random(24)
    runs = {"a": x[:, 0], "b": x[:, 1], "u": x[:, :1] * np.cos(3 * t) + x[:, 1:] * t, "t": t}
    model = intervalprop.fit(runs, "u", coordinates="t")
    found = model.propagate(dict.fromkeys("ab", (0.1, 0.9)), given="0.4 <= u <= 0.5 where x <= 0")
    true = [a * np.cos(3 * t) + b * t for a in (0.4, 0.5) for b in (0.1, 0.9)]
    np.testing.assert_allclose(found.upper[0], np.max(true, axis=0), atol=2e-3)
    np.testing.assert_allclose(found.lower[0], np.min(true, axis=0), atol=2e-3)


def test_designs_keep_to_ties(blend):
    chosen = {name: {"choose": [0.1, 0.6]} for name in "abc"}
    found = intervalprop.design(blend, chosen, "y >= 2", minimise="c", given=TIE)
    assert found.passes
    assert [*found.nominal.values()] == pytest.approx([0.2, 0.7, 0.1], abs=0.101)
    assert sum(found.nominal.values()) == pytest.approx(1, abs=1e-6)
    assert found.nominal["c"] == pytest.approx(0.4 / 3, abs=2e-3)
    model = exact(lambda a, b, t: (a + 3 * b) / t, "abt")
    inputs = {"a": [0.2, 0.8], "b": [0.2, 0.8], "t": {"choose": [1, 5]}}
    found = intervalprop.design(model, inputs, "y <= 1", minimise="t", given="a + b == 1")
    assert (found.verdict, found.nominal["t"]) == ("pass", pytest.approx(2.6, 2e-3))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("a + q == 1", "'q' is not a number"),
        ("a + b", "condition 'a \\+ b' has no <="),
        ("log(a) <= 0", r"'log\(a\) <= 0' has no value in part"),
        ("1 == 1", "names none"),
    ],
)
def test_a_faulty_condition_is_named(given, message):
    with pytest.raises(InputError, match=message):
        exact(lambda a, b: a + b, UNIT).propagate(UNIT, given=given)


def test_a_formula_without_a_value_is_named_unless_a_condition_excludes_that():
    model = exact(lambda a, b: a + b, UNIT)
    with pytest.warns(BoundsWarning, match=r"'y \* sqrt\(a\)' has no value"):
        assert intervalprop.check(model, UNIT, "y * sqrt(a) <= 9").verdict[0] == "undecided"
    assert (
        intervalprop.check(model, UNIT, "y * sqrt(a) <= 9", given="a >= 0.1").verdict[0] == "pass"
    )
