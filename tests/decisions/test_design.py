import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.stats import qmc
from support import cli, refusal

import intervalprop
from intervalprop import BoundsWarning, check, design

BRIEF = """
inputs:
  p: [1.5, 2.5]
  r: 0.5
  t: {choose: [0.006, 0.018], tolerance: 0.0005}
require: [hoop <= 100]
minimise: mass
"""
INPUTS = {"p": [1.5, 2.5], "r": 0.5, "t": {"choose": [0.006, 0.018], "tolerance": 0.0005}}


def test_the_lightest_wall_passes_when_propagated_and_its_worst_case_is_written(
    vessel, given, capsys
):
    given(vessel, design_yaml=BRIEF)
    cli("design model.ckpt design.yaml -o best.csv")
    assert "t = 0.013" in capsys.readouterr().out
    assert 0.0125 <= pd.read_csv("best.csv")["t_lower"].item() <= 0.01252
    cli('propagate model.ckpt best.csv -o out.csv --require "hoop <= 100" --exit-status')
    case = pd.read_csv("best_worst_cases.csv").iloc[0]
    assert case["p"] * case["r"] / case["t"] == pytest.approx(case["bound"], abs=0.01)


@pytest.mark.parametrize("sizes", [[0.01, 0.012, 0.015, 0.018], {"values": [0.012, 0.015]}])
def test_a_stock_size_is_chosen(vessel, sizes):
    inputs = INPUTS | {"t": {"choose": sizes, "tolerance": "2%"}}
    assert design(vessel, inputs, "hoop <= 100", minimise="mass").nominal == {"t": 0.015}


def test_the_allowance_is_kept_clear_of_the_limit(noisy):
    found = design(noisy, {"a": [0.2, 0.4], "b": {"choose": [0, 1]}}, "y <= 11", maximise="b")
    # Without an allowance it would be 0.6. That is 3 to 5 times the noise of 0.05.
    assert 0.35 < found.nominal["b"] == found.objective < 0.45
    assert check(noisy, found.lower, found.upper, "y <= 11").margin == pytest.approx(0, abs=1e-3)


def test_the_widest_tolerances_just_pass(vessel):
    inputs = {
        "p": {"nominal": 2, "tolerance": "5%"},
        "r": 0.5,
        "t": {"nominal": 0.013, "tolerance": 0.0005},
    }
    found = design(vessel, inputs, "hoop <= 100", maximise="tolerance")
    # (2 + 0.1 f) 0.5 = 100 (0.013 - 0.0005 f)
    assert found.passes
    assert found.objective == pytest.approx(3, rel=2e-3)
    assert found.tolerance == pytest.approx({"p": 0.3, "t": 0.0015}, rel=2e-3)


def test_when_nothing_passes_the_nearest_design_is_shown(vessel, given, capsys):
    given(vessel, design_yaml=BRIEF.replace("100", "50"))
    with pytest.raises(SystemExit) as stopped:
        cli("design model.ckpt design.yaml -o best.csv")
    assert stopped.value.code == 3
    assert "No design passes" in capsys.readouterr().out
    assert pd.read_csv("best.csv").loc[0, ["design", "t_upper"]].tolist() == ["nearest", 0.0185]


def test_it_stays_where_the_runs_are(vessel):
    inputs = INPUTS | {"t": {"choose": [0.001, 0.1], "tolerance": 0.0005}}
    found = design(vessel, inputs, "mass <= 5000", minimise="hoop")
    assert found.passes
    assert 0.019 < found.upper[0, 2] < 0.0225
    assert "where the runs end, in 't'" in str(found)
    with pytest.warns(BoundsWarning, match="outside_range"):
        assert not design(vessel, inputs | {"p": [0.1, 2]}, "hoop <= 100", minimise="mass").passes


@pytest.mark.parametrize(
    ("wood", "limit", "chosen"),
    [
        ({"choose": ["oak", "pine"]}, 0.7, {"ribs": 5, "wood": "pine"}),
        ({"choose": ["oak", "pine"]}, 0.45, {"ribs": 4, "wood": "oak"}),
        (["oak", "pine"], 0.9, {"ribs": 4}),
    ],
)
def test_whole_numbers_and_categories_are_chosen_or_must_all_pass(shelf, wood, limit, chosen):
    inputs = {"load": "1.4 ± 0.2", "ribs": {"choose": [1, 6]}, "wood": wood}
    assert design(shelf, inputs, f"sag <= {limit}", minimise="cost").nominal == chosen


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_brief_may_be_saved_as_windows_does(vessel, given, tmp_path, encoding):
    given(vessel)
    text = BRIEF.replace("[1.5, 2.5]", "2 ± 0.5").replace("minimise", "integers:\nminimize")
    (tmp_path / "design.yaml").write_text(text, encoding=encoding, newline="\r\n")
    cli("design model.ckpt design.yaml -o best.csv")
    assert pd.read_csv("best.csv")["t_lower"].item() == pytest.approx(0.0125, rel=1e-3)


def test_a_column_that_never_varied_may_be_restated_but_not_changed(vessel, monkeypatch):
    monkeypatch.setitem(vessel.surrogate.schema.constants, "length", 2.0)
    assert design(vessel, INPUTS | {"length": 2}, "hoop <= 100", minimise="mass").passes
    with pytest.raises(intervalprop.InputError, match="Every run had length = 2"):
        design(vessel, INPUTS | {"length": [2, 3]}, "hoop <= 100", minimise="mass")


def test_a_field_is_limited_at_its_worst_node(beam):
    inputs = {"a": {"choose": [1, 3], "tolerance": 0.1}, "b": [0.2, 0.8]}
    found = design(beam, inputs, "w <= 0.54", maximise="a")
    assert found.nominal["a"] == pytest.approx(1.9, abs=2e-3)
    assert found.worst_cases[0].point == 5


def test_a_searched_network_and_a_network_of_boxes_can_design(trained):
    searched, direct = (intervalprop.load(trained(it) / "best.ckpt") for it in ("table", "naive"))
    inputs = {"a": {"choose": [0.1, 0.9], "tolerance": 0.05}, "b": 2e11, "fixed": 7}
    found = design(searched, inputs, "y >= 0.21", maximise="a")
    assert 0.635 < found.nominal["a"] < 0.65
    found = design(direct, {"x": {"choose": [0.2, 0.8], "tolerance": 0.02}}, minimise="y")
    centres = pd.Series(range(200, 801)) / 1000
    assert found.objective <= direct.propagate(centres - 0.02, centres + 0.02).upper.min() + 1e-3


@pytest.mark.parametrize(
    ("old", "new", "advice"),
    [
        ("  r: 0.5\n", "", "leaves out 'r'"),
        ("r: 0.5", "radius: 0.5", "no input 'radius'"),
        ("[1.5, 2.5]", "[2.5, 1.5]", "Swap"),
        ("tolerance: 0.0005", "tol: 0.0005", "has the keys"),
        ("0.0005", "-1", "negative"),
        ("minimise: mass", "minimise: cost", "none of the outputs"),
        ("minimise", "objective", "unknown key `objective`"),
        ("minimise: mass", "require: [mass <= 9]", "given twice"),
        ("choose: [0.006, 0.018]", "nominal: 0.01", "nothing to choose"),
        ("[hoop <= 100]", "[hoop <= 100", "not valid YAML"),
    ],
)
def test_a_faulty_brief_is_explained(vessel, given, capsys, old, new, advice):
    given(vessel, design_yaml=BRIEF.replace(old, new))
    assert advice in refusal("design model.ckpt design.yaml -o best.csv", capsys)


@pytest.mark.filterwarnings("ignore::intervalprop.BoundsWarning")
def test_the_runs_that_a_design_names_win_back_its_allowance():
    def solved(runs):
        return runs.assign(y=runs.load * (2 + np.sin(2 * runs["size"])) / runs["size"] ** 2)

    x = qmc.scale(qmc.LatinHypercube(2, seed=0).random(14), [0.9, 1], [2.1, 4])
    runs, found = solved(pd.DataFrame(x, columns=["load", "size"])), []
    inputs = {"load": [1, 2], "size": {"choose": [1.2, 3.8], "tolerance": 0.05}}
    for _ in range(2):
        found.append(
            intervalprop.design(intervalprop.fit(runs, "y"), inputs, "y <= 1", minimise="size")
        )
        runs = pd.concat([runs, solved(found[-1].settling_runs())])
    assert "Without it, size could be about" in found[0].summary
    best = optimize.brentq(lambda it: 2 * (2 + np.sin(2 * it)) / it**2 - 1, 1, 3) + 0.1
    assert 0 <= found[1].objective - best + 1e-4 < (found[0].objective - best) / 3
