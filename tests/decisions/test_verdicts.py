import numpy as np
import pandas as pd
import pytest
from support import cli, refusal

import intervalprop
from intervalprop import BoundsWarning, check, drivers

BOXES = """name,p_lower,p_upper,r,t_lower,t_upper
thin,1.5,2.5,0.5,0.010,0.011
thick,1.5,2.5,0.5,0.015,0.016
beyond,0.2,0.5,0.5,0.015,0.016
"""


def test_a_limit_within_the_allowance_is_undecided(noisy):
    box = [0.2, 0.2], [0.6, 0.6]
    verdicts = [check(noisy, *box, f"y <= {limit}").verdict[0] for limit in (10.9, 11.2, 11.5)]
    assert verdicts == ["fail", "undecided", "pass"]
    verdicts = [check(noisy, *box, f"y > {limit}").verdict[0] for limit in (10.7, 10.4, 10.1)]
    assert verdicts == ["fail", "undecided", "pass"]


def test_verdicts_and_margins_match_the_closed_form(vessel):
    lower = np.random.default_rng(0).uniform([1.2, 0.43, 0.008], [2.4, 0.54, 0.016], (100, 3))
    upper = lower + np.array([0.3, 0.02, 0.001])
    margin = 100 - upper[:, 0] * upper[:, 1] / lower[:, 2]
    found = check(vessel, lower, upper, "hoop <= 100")
    assert found.margin == pytest.approx(margin, abs=0.01)
    assert (found.verdict == np.where(margin > 0, "pass", "fail")).all()
    assert found.bounds.upper[:, 0] == pytest.approx(100 - found.margin)


def test_the_margin_that_is_least_for_its_limit_governs(vessel):
    found = check(vessel, [2, 0.5, 0.016], [2, 0.5, 0.016], ["hoop <= 70", "100 <= mass <= 420"])
    assert found.governing[0] == "100 <= mass <= 420"
    assert found.margin[0] == pytest.approx(20, abs=0.01)
    assert found.margins["hoop <= 70"][0] == pytest.approx(7.5, abs=0.01)


def test_a_few_boxes_are_printed_rounded_outwards_with_their_flags(vessel, given, capsys):
    given(vessel, boxes_csv=BOXES, many_csv="p,r,t\n" + "2,0.5,0.01\n" * 11)
    cli('propagate model.ckpt boxes.csv -o out.csv --require "hoop <= 100"')
    header, *rows = (line.split() for line in capsys.readouterr().out.splitlines()[1:5])
    assert header == ["box", "hoop", "mass", "verdict", "flags"]
    for row, (_, out) in zip(rows, pd.read_csv("out.csv").iterrows(), strict=True):
        assert (row[0], row[7]) == (out["name"], out["verdict"])
        assert -1e-9 < out["hoop_lower"] - float(row[1]) < 0.2
        assert -1e-9 < float(row[3]) - out["hoop_upper"] < 0.2
        assert ("outside_range" in " ".join(row)) == out["outside_range"]
    cli("propagate model.ckpt many.csv -o out.csv")
    assert capsys.readouterr().out == "Wrote the bounds of 11 boxes to out.csv\n"


def test_a_studys_folder_in_place_of_its_model_is_pointed_out(vessel, given, capsys):
    given(vessel, boxes_csv=BOXES)
    assert "Give its model: model.ckpt" in refusal("propagate . boxes.csv -o out.csv", capsys)


def test_a_field_must_pass_at_every_node_and_the_worst_is_named(beam, given):
    given(beam, boxes_csv="a_lower,a_upper,b\n1.5,2,0.5\n1.2,1.5,0.5\n")
    cli('propagate model.ckpt boxes.csv -o out.csv --require "w <= 0.5" --drivers')
    out = pd.read_csv("out.csv")
    assert out["verdict"].tolist() == ["fail", "pass"]
    assert out["margin"].tolist() == pytest.approx([-0.025, 0.1], abs=1e-4)
    assert out.loc[0, ["worst_point", "worst_node", "worst_at_s"]].tolist() == [5, 106, 0.5]
    assert out.loc[0, ["w_driver_a[5]", "w_driver_b[5]"]].tolist() == pytest.approx([1, 0])


@pytest.mark.parametrize(("rows", "status"), [([2], 0), ([2, 3], 4), ([1, 2, 3], 3)])
def test_the_exit_status_tells_the_worst_verdict_and_a_flag_prevents_a_pass(
    vessel, given, rows, status
):
    given(vessel, boxes_csv="\n".join(BOXES.splitlines()[row] for row in [0, *rows]))
    command, code = 'propagate model.ckpt boxes.csv -o out.csv --require "hoop <= 100"', 0
    cli(command)
    try:
        cli(f"{command} --exit-status")
    except SystemExit as stopped:
        code = stopped.code
    assert code == status
    expected = [["fail", "pass", "undecided"][row - 1] for row in rows]
    assert pd.read_csv("out.csv")["verdict"].tolist() == expected


def test_mistakes_are_refused_before_anything_is_written(vessel, given, capsys, tmp_path):
    given(vessel, boxes_csv=BOXES)
    command = "propagate model.ckpt boxes.csv -o out.csv"
    assert "give both" in refusal(f"{command} --exit-status", capsys)
    assert "needs those quotes" in refusal(f"{command} --require hoop", capsys)
    assert not (tmp_path / "out.csv").exists()


def test_drivers_match_the_closed_form(vessel):
    found = drivers(vessel, [1.5, 0.5, 0.01], [2.5, 0.5, 0.012])
    whole = 2.5 / 0.01 - 1.5 / 0.012
    assert found["p"][0] == pytest.approx([1 - (2 / 0.01 - 2 / 0.012) / whole, 0], abs=1e-3)
    assert found["t"][0] == pytest.approx([1 - (1 / 0.011) / whole, 1], abs=1e-3)
    assert not found["r"].any()


def test_drivers_ignore_the_allowance(noisy):
    found = drivers(noisy, [0.2, 0.4], [0.8, 0.6])
    assert [found["a"].item(), found["b"].item()] == pytest.approx([0.75, 0.25], abs=0.02)


def test_worst_cases_of_integers_and_categories_can_be_run(shelf, given):
    given(shelf, boxes_csv="load_lower,load_upper,ribs_lower,ribs_upper,wood\n1.2,1.6,2,5,pine\n")
    cli("propagate model.ckpt boxes.csv -o out.csv --worst-case --drivers")
    out = pd.read_csv("out.csv").iloc[0]
    assert out["sag_upper"] == pytest.approx(1.6, rel=0.01)
    assert [out[f"sag_upper_at_{name}"] for name in shelf.inputs] == [1.6, 2, "pine"]
    assert out["sag_driver_ribs"] == pytest.approx(1 - (0.8 / 3) / (1.6 - 0.48), abs=0.01)
    assert list(out.index).index("sag_estimate_lower") > list(out.index).index("crossed")


def test_calibration_widens_the_allowance_on_both_sides_of_a_verdict(noisy, given):
    x = np.random.default_rng(1).uniform(0.1, 0.9, (20, 2))
    held_out = pd.DataFrame({"a": x[:, 0], "b": x[:, 1], "y": 10.5 + x.sum(1)})
    given(noisy, held_csv=held_out.to_csv(index=False) + "0.5,0.5,diverged\n")
    cli("calibrate model.ckpt held.csv -o wider.ckpt")
    wider, box = intervalprop.load("wider.ckpt"), ([0.2, 0.2], [0.6, 0.6])
    assert wider.propagate(*box).upper.item() == pytest.approx(11.7, abs=0.06)
    runs = wider.surrogate.provenance.runs
    worst = runs.y[((runs.x >= 0.2) & (runs.x <= 0.6)).all(1)].max().item()
    assert worst < wider.propagate(*box).estimate_upper.item()
    found = [
        check(wider, *box, f"y <= {it}").verdict[0] for it in (worst - 1e-3, worst + 1e-3, 11.5)
    ]
    assert found == ["fail", "undecided", "undecided"]


def test_a_model_without_an_allowance_says_so(trained):
    model = intervalprop.load(trained("table") / "best.ckpt")
    model.surrogate.allowance = None
    with pytest.warns(BoundsWarning, match="no allowance"):
        found = check(
            model, [[0.2, 2e11, 7], [0.1, 2e11, 7]], [[0.9, 2e11, 7], [0.2, 2e11, 7]], "y < 0.2"
        )
    assert found.verdict.tolist() == ["fail", "pass"]
