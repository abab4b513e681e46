"""Probabilities, against closed forms."""

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats
from support import PROJECT, cli

import intervalprop
from intervalprop import BoundsWarning, InputError
from intervalprop.questions.inputs import Known, read_input

pytestmark = pytest.mark.filterwarnings("ignore::intervalprop.BoundsWarning")
norm = stats.norm


def exact(function, inputs):
    return intervalprop.wrap(lambda x: function(*x.T), list(inputs), ["y"])


def assert_encloses(found, least, most, factor=1.25):
    assert least / factor <= found.lower[0] <= least
    assert most <= found.upper[0] <= most * factor


@pytest.mark.parametrize(
    "family", ["normal", "lognormal", "uniform", "triangular", "weibull", "gumbel", "beta"]
)
def test_each_family_has_its_mean_and_its_standard_deviation(family):
    law = read_input({"distribution": family, "mean": 0.4, "sd": "10%"}, Known("x")).distribution
    u, weights = np.polynomial.hermite_e.hermegauss(60)
    x, weights = law.at(u[abs(u) < 8], {}), weights[abs(u) < 8] / weights.sum()
    assert [x @ weights, ((x - 0.4) ** 2 @ weights) ** 0.5] == pytest.approx([0.4, 0.04], 2e-3)
    assert read_input(str(law), Known("x")).distribution == law


@pytest.mark.parametrize(
    ("entry", "true"),
    [
        ("N(4.5, 0.01)", norm(4.5, 0.01)),
        ("N(4,5; 0,01)", norm(4.5, 0.01)),
        ("U(1, 3)", stats.uniform(1, 2)),
        ("triangular(1, 1.5, 3)", stats.triang(0.25, 1, 2)),
        ("weibull(shape=2, scale=3)", stats.weibull_min(2, scale=3)),
        ("normal(0, 1, lower=-1)", stats.truncnorm(-1, np.inf)),
        (
            {"distribution": "normal", "mean": 0, "sd": 2, "truncate": [1, 4]},
            stats.truncnorm(0.5, 2, 0, 2),
        ),
    ],
)
def test_the_ways_of_writing_one(entry, true):
    u = np.array([-5, -1, 0.3, 5])
    law = read_input(entry, Known("x")).distribution
    np.testing.assert_allclose(law.at(u, {}), true.ppf(norm.cdf(u)), rtol=1e-6)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("N(1, -1)", "sd of a normal distribution must be above zero"),
        ("N(1, 0..1)", "above zero"),
        ("lognormal(mean=-1..1, sd=1)", "mean of a lognormal"),
        ("lognormal(1, 2)", "need their names"),
        ("beta(mean=0.5, sd=0.6)", "sd must be below 0.5"),
        ("beta(mean=2, sd=0.1)", "mean must lie between"),
        ("U(3, 1)", "lower end must be below"),
        ("triangular(1, 5, 3)", "mode"),
        ("N(0, 1, lower=40)", "cut off all"),
        ({"distribution": "cauchy", "mean": 1, "sd": 1}, "'cauchy' is none of"),
        ({"distribution": "normal", "mean": 1, "variance": 1}, "It has mean, variance"),
        ({"distribution": "normal", "mean": "abc", "sd": 1}, "in its mean"),
    ],
)
def test_an_impossible_distribution_is_named(entry, message):
    with pytest.raises(InputError, match=f"'x'.*{message}"):
        read_input(entry, Known("x"))


@pytest.mark.parametrize("limit", [2.5, 7.5])
def test_a_two_sided_limit_with_a_range_in_a_parameter(limit):
    inputs = {"a": {"distribution": "normal", "mean": [-0.2, 0.5], "sd": 1}, "b": "N(0, 1)"}
    found = intervalprop.probability(exact(torch.add, "ab"), inputs, f"abs(y) <= {limit}")
    least, most = (norm.sf(limit, it, 2**0.5) + norm.cdf(-limit, it, 2**0.5) for it in (0, 0.5))
    assert_encloses(found, least, most)
    assert [found.estimate_lower[0], found.estimate_upper[0]] == pytest.approx([least, most], 0.05)


def test_a_stack_of_forty_and_a_ring_of_failures():
    names = [f"x{it}" for it in range(40)]
    model = intervalprop.wrap(lambda x: x.sum(1), names, ["y"])
    found = intervalprop.probability(model, dict.fromkeys(names, "N(0, 1)"), "abs(y) <= 30")
    assert_encloses(found, *[2 * norm.sf(30 / 40**0.5)] * 2)
    found = intervalprop.probability(
        exact(torch.hypot, "ab"), dict.fromkeys("ab", "N(0, 1)"), "y <= 5"
    )
    assert_encloses(found, *[np.exp(-12.5)] * 2)


def test_ties_and_measurements_narrow_the_ranges_beside_a_distribution():
    model = intervalprop.wrap(
        lambda x: torch.stack([x.sum(1), x[:, 0] ** 2], 1), [*"abc"], ["y", "f"]
    )
    inputs = {"a": [0, 2], "b": [0, 2], "c": "N(0, 1)"}
    found = intervalprop.probability(
        model, inputs, "y <= 4", given=["b == a / 2", "0.64 <= f <= 1"]
    )
    assert_encloses(found, norm.sf(2.8), norm.sf(2.5))
    with pytest.raises(InputError, match="ties 'c'"):
        intervalprop.probability(model, inputs, "y <= 4", given="a + c == 1")


def test_verdicts_in_a_table_of_boxes():
    model = exact(torch.add, "ab")
    boxes = pd.DataFrame({"a": ["N(0, 1)", "N(0, 2)", "N(0, 1.07..1.075)", "0..1"], "b": 0})
    found = intervalprop.check(model, boxes, "y <= 4", allowed_probability="100 ppm")
    assert found.verdict.tolist() == ["pass", "fail", "undecided", "pass"]
    upper = found.to_frame().probability_upper
    assert upper.tolist() == pytest.approx([norm.sf(4), norm.sf(2), 1e-4, 0], 0.12)
    with pytest.warns(BoundsWarning, match="allowed_probability"):
        assert intervalprop.check(model, boxes[:1], "y <= 4").verdict[0] == "undecided"
    assert intervalprop.check(model, {"a": "U(0, 1)", "b": 0}, "y <= 4").verdict[0] == "pass"
    bounded = intervalprop.probability(model, {"a": "U(0, 1)", "b": 0}, "y <= 1.01")
    assert bounded.upper[0] < 1e-10
    with pytest.raises(InputError, match="needs an input with a distribution"):
        intervalprop.check(model, {"a": [0, 1], "b": 0}, "y <= 4", allowed_probability=0.1)


@pytest.mark.parametrize(
    "text",
    [
        "a,b\nN(0, 1),normal(mean=1, sd=2)\n",
        'a;b\n"N(0; 1,0)";N(1, 2)\n',
        'name,value\na,"N(0, 1)"\nb,N(1,2)\n',
    ],
)
def test_a_file_of_boxes_with_distributions(text, tmp_path):
    (tmp_path / "boxes.csv").write_text(text)
    found = intervalprop.probability(exact(torch.add, "ab"), tmp_path / "boxes.csv", "y <= 6")
    assert_encloses(found, *[norm.sf(5**0.5)] * 2)


def test_what_lies_beyond_the_runs_counts_as_broken():
    x = np.linspace(-3.5, 3.5, 35)
    model = intervalprop.fit({"x": x, "y": 2 * x}, "y")
    with pytest.warns(BoundsWarning, match="beyond the runs' range, most of it in x"):
        found = intervalprop.probability(
            model, {"x": "N(0, 1)"}, "y <= 10", allowed_probability=1e-5
        )
    assert found.upper[0] == pytest.approx(2 * norm.sf(3.7), 0.01) == found.outside[0]
    assert (found.verdict[0], found.flags["outside_range"][0]) == ("undecided", True)
    assert found.estimate_upper[0] == pytest.approx(norm.sf(5), 0.1)


def test_a_design_works_to_the_allowed_probability():
    model = exact(lambda load, size: load - size, ["load", "size"])
    inputs = {
        "load": "N(9..10, 1)",
        "size": {"distribution": "normal", "mean": {"choose": [10, 20]}, "sd": 0.5},
    }
    found = intervalprop.design(model, inputs, "y <= 0", minimise="size", allowed_probability=1e-4)
    assert found.passes
    assert 0.8e-4 < norm.sf(found.nominal["size"], 10, 1.25**0.5) <= 1e-4
    again = intervalprop.probability(model, found.to_frame(), "y <= 0", allowed_probability=1e-4)
    assert again.verdict[0] == "pass"


def test_the_stack_fails_at_its_worst_and_passes_by_its_yield(work):
    folder = PROJECT / "examples/stack"
    cli(f"fit {folder}/runs.csv --outputs gap -o stack.ckpt")
    cli(f"propagate stack.ckpt {folder}/worst_case.yaml -o worst.csv")
    cli(f"propagate stack.ckpt {folder}/yield.yaml -o yield.csv")
    worst, found = (pd.read_csv(f"{it}.csv").iloc[0] for it in ("worst", "yield"))
    assert (worst.verdict, found.verdict) == ("fail", "pass")
    gear = stats.triang(0.5, 10.8, 0.1)
    true = gear.expect(lambda it: norm.cdf(0.03, 10.99 - it, 6e-4**0.5))
    assert true <= found.probability_upper < 1.2 * true
    cli(f"report stack.ckpt {folder}/yield.yaml -o stack.html")
    assert (
        "<strong>the mean of housing</strong> costs the most" in (work / "stack.html").read_text()
    )


def test_a_measurement_that_would_narrow_a_distribution_decides_nothing():
    x = np.random.default_rng(0).uniform([0, -6], [2, 6], (30, 2))
    runs = {"a": x[:, 0], "c": x[:, 1], "y": x.sum(1), "f": np.sin(x[:, 0]) + x[:, 0]}
    model, inputs = intervalprop.fit(runs, ["y", "f"]), {"a": [0.5, 1.5], "c": "N(0, 1)"}
    asked = {"require": "y <= 3.5", "allowed_probability": 0.05}
    with pytest.warns(BoundsWarning, match="narrow a distribution"):
        found = intervalprop.check(model, inputs, given="y >= 3.6", **asked)
    assert found.verdict.tolist() == ["undecided"]
    assert intervalprop.check(model, inputs, given="f == 1.8", **asked).verdict.tolist() == ["pass"]
