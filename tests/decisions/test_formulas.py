"""Formulas over inputs and outputs, against closed forms and brute force."""

import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from support import cli, interval, refusal

import intervalprop
from intervalprop import BoundsWarning, InputError, check, design
from intervalprop.questions.formula import Formula, tokens

BOX = {"p": [1.5, 2.5], "r": [0.45, 0.55], "t": [0.01, 0.015]}
NUMPY = {"min": np.minimum, "max": np.maximum, "abs": np.abs} | {
    name: getattr(np, name) for name in ("sqrt", "exp", "log", "log10", "sin", "cos")
}


@pytest.mark.parametrize(
    "text",
    [
        "a * b - a / (b + 4)",
        "-a**2 + b**3 + (a + 4)**-1.5",
        "abs(a - b) * cos(3 * a) - sin(b)",
        "max(a, b) - min(a * b, 1)",
        "sqrt(a + 3) * log(b + 4) + log10(exp(a))",
        "(a + 4)**b",
    ],
)
def test_interval_arithmetic_encloses_every_point(text):
    rng = np.random.default_rng(0)
    formula, ends = Formula.of(text, tokens(text, "ab")), np.sort(rng.uniform(-3, 3, (2, 200, 2)))
    found = formula({name: interval(*it.T) for name, it in zip("ab", ends, strict=True)})
    a, b = ends[..., 0] + rng.uniform(0, 1, (50, 2, 200)).transpose(1, 0, 2)[:, 0] * np.ptp(
        ends, -1
    )
    values = eval(text, NUMPY, {"a": a, "b": b})
    assert (found.lower.numpy() <= values + 1e-12).all()
    assert (values <= found.upper.numpy() + 1e-12).all()
    exact = formula({"a": interval(a, a), "b": interval(b, b)})
    np.testing.assert_allclose([exact.lower, exact.upper], [values, values], atol=1e-12)


def test_inputs_and_outputs_are_taken_at_the_same_point(vessel):
    """hoop / p = r / t is at most 55. Taken apart, hoop would reach 137.5, and 56 p only 84."""
    found = check(vessel, BOX, ["hoop <= 56 * p", "hoop / p <= 56", "hoop * mass <= 37900"])
    assert found.verdict.tolist() == ["pass"]
    expected = [1.5, 1, 37900 - 5e4 * 2.5 * 0.55**2]
    assert [it[0] for it in found.margins.values()] == pytest.approx(expected, rel=0.05)
    assert check(vessel, BOX, "hoop <= 54 * p").verdict.tolist() == ["fail"]
    np.testing.assert_array_equal(found.bounds.upper, vessel.propagate(BOX).upper)


def test_a_peak_inside_the_box_is_found(vessel):
    found = check(vessel, BOX, "hoop * t / r * (4 - p) <= 3.99")
    assert found.verdict.tolist() == ["fail"]
    assert found.margin[0] == pytest.approx(-0.01, abs=1e-3)


def test_the_allowance_counts_against_a_formula(noisy):
    box = {"a": [0.2, 0.6], "b": [0.3, 0.5]}
    bounds = noisy.propagate(box)
    near = float(bounds.estimate_upper[0, 0] + bounds.upper[0, 0]) / 2
    assert check(noisy, box, f"2 * y <= {2 * near}").verdict.tolist() == ["undecided"]
    found = check(noisy, box | {"top": 12}, "y <= top")
    assert found.margin[0] == pytest.approx(12 - bounds.upper[0, 0], abs=1e-4)


@pytest.mark.parametrize("text", ["hoop / (p - 2) <= 1e9", "hoop * (p - 2)^0.5 / 0 <= 1"])
def test_a_formula_that_has_no_value_somewhere_never_passes(vessel, text):
    with pytest.warns(BoundsWarning):
        assert check(vessel, BOX, text).verdict[0] != "pass"


@pytest.mark.parametrize("text", ["hoop * sqrt(p - 2) <= 1e9", "log(p - 2) + hoop <= 1e9"])
def test_nor_does_the_root_of_a_negative_input(vessel, text):
    with warnings.catch_warnings(action="ignore"):
        assert check(vessel, BOX, text).verdict[0] != "pass"


def test_an_input_that_only_a_formula_names(vessel, given, capsys):
    question = "inputs: {p: [1.5, 2.5], r: 0.5, t: [0.01, 0.015], strength: [180, 250]}\n"
    table = "p,r,t,strength\n1.5..2.5,0.5,0.01..0.015,180..250\n"
    given(vessel, q_yaml=f"{question}require: [hoop <= strength / 1.5]\n", boxes_csv=table)
    cli("propagate model.ckpt q.yaml -o a.csv --worst-case")
    cli("propagate model.ckpt boxes.csv -o b.csv --require 'hoop <= strength / 1.5'")
    a, b = pd.read_csv("a.csv"), pd.read_csv("b.csv")
    assert [*a["verdict"], *b["verdict"]] == ["fail", "fail"]
    assert [*a["margin"], *b["margin"]] == pytest.approx([-5, -5], abs=0.05)
    assert a.filter(like="margin_at").iloc[0].tolist() == pytest.approx([2.5, 0.5, 0.01, 180])
    with pytest.raises(SystemExit, match="3"):
        cli("report model.ckpt q.yaml -o r.html --exit-status")
    assert "'strenght'" in refusal(
        "propagate model.ckpt q.yaml -o c.csv --require hoop<strenght", capsys
    )


@pytest.mark.parametrize(
    ("boxes", "keys"),
    [
        ([BOX | {"strength": [5e7, 6e7]}], {"units": {"strength": "Pa"}}),
        ([BOX | {"strength": [5e7, 6e7]}], {"units": {"Strength": "Pa"}}),
        ([BOX | {"strength [Pa]": [5e7, 6e7]}], {}),
        ([BOX | {"strength": "5e7..6e7 Pa"}], {}),
        ([BOX | {"strength": {"nominal": "5.5e7 Pa", "tolerance": 5e6}}], {}),
        ([pd.DataFrame([{"p": 2.5, "r": 0.55, "t": 0.01, "strength [Pa]": "5e7..6e7"}])], {}),
        ([{"p": 2.5, "r": 0.55, "t": 0.01, "strength (Pa)": end} for end in (5e7, 6e7)], {}),
    ],
)
def test_pascals_are_never_set_against_megapascals(vessel, boxes, keys):
    for text in ("hoop <= strength / 1.5", "hoop / strength <= 1", "strength - hoop >= 10"):
        with pytest.raises(InputError, match="Nothing is converted"):
            check(vessel, *boxes, require=text, **keys)
    found = check(vessel, *boxes, require="hoop <= strength / 1e6", **keys)
    assert found.margin[0] == pytest.approx(50 - 137.5, rel=0.01)


def test_a_question_may_come_as_keywords(vessel):
    assert check(vessel, inputs=BOX, require=["hoop <= 100"]).verdict.tolist() == ["fail"]
    assert check(vessel, BOX, "hoop <= 100", require="hoop <= 200").verdict.tolist() == ["fail"]
    with pytest.raises(InputError, match="Did you mean `given`"):
        check(vessel, BOX, "hoop <= 100", givn=["p <= 2"])


def test_a_verdict_never_seems_to_cover_an_unknown_input(vessel):
    with pytest.raises(InputError, match="no input 'heat'"):
        check(vessel, BOX | {"heat": [20, 400]}, "hoop <= 200")
    with pytest.warns(BoundsWarning, match="no input 'heat'"):
        vessel.propagate(BOX | {"heat": [20, 400]})


def test_a_field_is_judged_at_every_point_with_its_coordinates(beam):
    """w - a s (1 - s) = b s / 10, which is at most 0.08 s."""
    box = {"a": [1.5, 2.5], "b": [0.2, 0.8]}
    found = check(beam, box, "w - a * s * (1 - s) <= 0.01 + 0.06 * s")
    assert (found.verdict[0], found.worst_node[0]) == ("fail", 111)
    assert found.margin[0] == pytest.approx(-0.01, abs=1e-4)
    assert check(beam, box, "w - a * s * (1 - s) <= 0.01 + 0.08 * s").verdict[0] == "pass"


def test_whole_numbers_and_listed_values_are_all_that_is_searched(shelf):
    box = {"load": [1.2, 1.8], "ribs": [2, 5], "wood": "oak"}
    assert check(shelf, box, "cost * sin(pi * ribs)^2 <= 0.01").verdict[0] == "pass"
    listed = box | {"ribs": {"values": [2, 5]}}
    assert check(shelf, listed, "abs(cost - 8.75) >= 3").verdict[0] == "pass"
    assert check(shelf, box, "abs(cost - 8.75) >= 3").verdict[0] == "fail"


def test_a_design_takes_formulas(vessel):
    inputs = {"p": [1.5, 2.5], "r": 0.5, "t": {"choose": [0.006, 0.018], "tolerance": 0.0005}}
    inputs["strength"] = [150, 170]
    found = design(vessel, inputs, "hoop <= strength / 1.5", minimise="2 * mass + 100 * r")
    assert found.passes
    assert found.nominal["t"] == pytest.approx(0.013, rel=1e-3)
    assert found.objective == pytest.approx(2 * 25000 * 0.0135 + 50, rel=1e-3)
    again = check(vessel, found.to_frame(), "hoop <= strength / 1.5")
    assert again.verdict.tolist() == ["pass"]


def test_a_model_of_boxes_gives_a_safe_enclosure_and_says_so(trained):
    model = intervalprop.load(trained("naive") / "best.ckpt")
    (x,), (y,) = model.inputs, model.outputs
    bounds = model.propagate(torch.tensor([[0.4]]), torch.tensor([[0.6]]))
    with pytest.warns(BoundsWarning) as caught:
        found = check(model, {x: [0.4, 0.6]}, f"{y} - {x} <= 100")
    assert any("may be wide" in str(it.message) for it in caught)
    assert found.margin[0] == pytest.approx(100 - bounds.upper.item() + 0.4, abs=1e-5)


@pytest.fixture(scope="module")
def lever():
    """M = 10 a, and S = a."""
    a, angle = np.random.default_rng(0).random((2, 12)) * [[10], [60]]
    runs = {"a": a, "angle [deg]": angle, "M [N m]": 10 * a, "S [bar]": a}
    return intervalprop.fit(runs, ["M", "S"]), {"a": [4, 5], "angle": [10, 30]}


def test_a_name_in_another_case_is_not_taken_for_an_output(lever):
    model, box = lever
    ends = [{"a": a, "angle": 20, "m": m} for a, m in ((4, 2), (5, 3))]
    for boxes in ([box | {"m": [2, 3]}], ends):
        assert check(model, *boxes, require="M <= 10 * m").margin[0] == pytest.approx(-30)
        assert check(model, *boxes, require="S <= m").margin[0] == pytest.approx(-3)
    found = check(model, box | {"m": 2}, "M <= 10 * m", units={"m": "kg"})
    assert found.margin[0] == pytest.approx(-30)
    table = pd.DataFrame([{"a": "4..5", "angle": 20, "m_min": 2, "m_max": 3}])
    for boxes in (box, table):
        with pytest.raises(InputError, match="would both mean 'M'"):
            check(model, boxes, "M <= 10 * m")
    with pytest.raises(InputError, match="the output 'M' or the column"):
        check(model, table, "S <= m / 2")
    assert check(model, table[["a", "angle"]], "m / a <= 11").margin[0] == pytest.approx(1)


@pytest.mark.parametrize("text", ["M >= 42 +- 5", "M == 10 * a +/- 1", "45 ± 1 == M"])
def test_a_tolerance_in_a_formula_is_not_read_as_a_difference(lever, text):
    with pytest.raises(InputError, match="has a tolerance"):
        check(*lever, "S <= 9", **{"given" if "==" in text else "require": [text]})


def test_other_systems_of_units_need_their_factor(lever):
    model, box = lever[0], lever[1] | {"rating [psi]": 87}
    with pytest.raises(InputError, match=r"in bar and 'rating.* in psi.*rating / 14.504"):
        check(model, box, "S <= rating / 1.5")
    assert check(model, box, "S <= rating / 14.5 / 1.5").margin[0] == pytest.approx(-1)
    with pytest.raises(InputError, match=r"take radians. Write angle \* pi / 180"):
        check(*lever, "M * sin(angle) <= 20")
    assert check(*lever, "M * sin(angle * pi / 180) <= 20").margin[0] == pytest.approx(-5)
