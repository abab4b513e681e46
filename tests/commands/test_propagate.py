import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import cli, refusal, truth, write_runs

import intervalprop
from intervalprop import files
from intervalprop.decisions import analysis

BOXES = "Name;fixed;B;a_upper;A_lower\n007;7;2e11;0,9;0,2\n=1+1;7;2e11;1,5;0,6\n"


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "npz", "h5"])
def test_it_writes_what_the_model_returns_with_identifiers_and_flags(work, trained, capsys, suffix):
    Path("boxes.csv").write_text(BOXES)
    checkpoint = trained("table") / "best.ckpt"
    capsys.readouterr()
    cli(f"propagate {checkpoint} boxes.csv -o out.{suffix} --certify --worst-case --figure a.png")
    assert capsys.readouterr().err.count("1 leaves the training range") == 1
    written = files.read(f"out.{suffix}")
    y, outer, outside, at = written.variables(["y", "y_certified", "outside_range", "y_upper_at_a"])
    expected = intervalprop.load(checkpoint).propagate([[0.2, 2e11, 7]], [[0.9, 2e11, 7]])
    assert [y.lower[0], y.upper[0]] == pytest.approx(
        [expected.lower[0, 0], expected.upper[0, 0]], abs=1e-5
    )
    assert (outer.lower <= y.lower).all()
    assert (outer.upper >= y.upper).all()
    assert at.lower == pytest.approx([0.5, 0.6], abs=0.03)
    assert outside.lower.tolist() == [0, 1]
    assert written.others(["y"], 2)["Name"].tolist() == ["007", "=1+1"]
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


def test_chunks_keep_the_order_and_a_late_error_keeps_the_old_output(
    work, trained, capsys, monkeypatch
):
    monkeypatch.setattr(analysis, "VALUES_PER_CHUNK", 14)
    x = np.random.default_rng(0).uniform(0.1, 0.9, 50)
    boxes = pd.DataFrame({"x_lower": x, "x_upper": x + 0.03})
    boxes.to_csv("boxes.csv", index=False)
    checkpoint = trained("naive") / "best.ckpt"
    cli(f"propagate {checkpoint} boxes.csv -o out.csv")
    expected = intervalprop.load(checkpoint).propagate(x, x + 0.03)
    np.testing.assert_allclose(pd.read_csv("out.csv")["y_upper"], expected.upper[:, 0], atol=1e-6)

    before = Path("out.csv").read_bytes()
    boxes.loc[45, "x_lower"] = 2
    boxes.to_csv("boxes.csv", index=False)
    assert "row 47" in refusal(f"propagate {checkpoint} boxes.csv -o out.csv", capsys)
    assert Path("out.csv").read_bytes() == before
    assert not list(work.glob(".partial*"))


def test_fields_are_written_by_name_at_their_own_or_new_coordinates(work, trained):
    np.savez("boxes.npz", p_lower=[[0.2, 0.4]], p_upper=[[0.6, 0.5]])
    Path("points.csv").write_text("s,t\n1,1\n0.5,1\n")
    command = f"propagate {trained('field')}/best.ckpt boxes.npz -o out.npz --figure a.png"
    cli(f"{command} --worst-case")
    with np.load("out.npz") as out:
        assert out["v_upper"][0, 2] == pytest.approx(50 * np.linspace(0, 1, 4), abs=2)
        assert out["u_upper_at_p"].shape == (1, 5, 4, 2)
        assert out["u_upper_at_p"][0, 4, 0, 0] == pytest.approx(0.6)
    cli(f"{command} --coordinates points.csv")
    with np.load("out.npz") as out:
        assert out["u_upper"][0] == pytest.approx([0.6, 0.3], abs=0.02)
        assert out["coordinates"].tolist() == [[1, 1], [0.5, 1]]


def test_a_range_on_something_that_is_no_input_is_warned_of(work, trained, capsys):
    Path("boxes.csv").write_text("x,wind_lower,wind_upper,y_lower,y_upper\n0.5,1,2,3,4\n")
    cli(f"propagate {trained('naive')}/best.ckpt boxes.csv -o out.csv")
    assert "['wind_lower', 'wind_upper'] have no effect" in capsys.readouterr().err
    assert pd.read_csv("out.csv")["input_y_lower"].tolist() == [3]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("boxes.csv -o boxes.csv", "would be lost"),
        ("boxes.csv -o out.txt", ".xlsx"),
        ("missing.csv -o out.csv", "missing.csv"),
        ("boxes.csv -o out.csv --figure a.doc", ".png"),
        ("boxes.csv -o out.csv --engine Magic", "GradientSearch"),
        ("boxes.csv -o out.csv --engine GradientSearch stars=3", "stars"),
        ("boxes.csv -o out.csv --engine GradientSearch tolerance=1e-3 starts=2.5", "starts must"),
        ("boxes.csv -o out.csv --engine COBYLA outputs=-1", "outputs must"),
        ("boxes.csv -o out.csv --engine GradientSearch starts", "Write starts=VALUE"),
        ("boxes.csv -o out.csv --device abacus", "abacus"),
        ("boxes.csv -o out.csv --splits 3", "--certify"),
    ],
)
def test_mistakes_are_named(work, trained, capsys, options, cause):
    Path("boxes.csv").write_text(BOXES)
    assert cause in refusal(f"propagate {trained('table')}/best.ckpt {options}", capsys)
    assert not Path("out.csv").exists()


def test_a_new_process_needs_no_config_and_imports_no_training_library(work, trained):
    np.savez("boxes.npz", u_lower=np.zeros((3, 100)), u_upper=np.full((3, 100), 0.2))
    script = "import sys; from intervalprop.cli import main; main(); print(*sys.modules)"
    arguments = ["propagate", trained("crown") / "best.ckpt", "boxes.npz", "-o", "out.npz"]
    modules = subprocess.check_output([sys.executable, "-c", script, *arguments], text=True).split()
    assert not {"lightning", "mlflow", "matplotlib", "sklearn"} & set(modules)
    assert np.load("out.npz")["g_lower"].shape == (3, 100)


@pytest.mark.parametrize("scope", ["point", "field"])
def test_calibration_on_runs_covers_their_error_at_the_stated_rate(work, trained, scope):
    held = pd.read_csv(write_runs("held.csv", rows=99, seed=1))
    held["y"] += np.linspace(0.01, 0.99, 99)
    held.to_csv("held.csv", index=False)
    checkpoint = trained("table") / "best.ckpt"
    cli(f"calibrate {checkpoint} held.csv --coverage 0.9 --scope {scope} -o new.ckpt")
    point = [[0.3, 2e11, 7]]
    bounds = intervalprop.load("new.ckpt").propagate(point, point)
    y = truth(0.3, 2e11)["y"]
    assert [bounds.lower[0, 0], bounds.upper[0, 0]] == pytest.approx([y - 0.9, y + 0.9], abs=0.005)
    assert (bounds.upper[0, 1] > 1e-9) == (scope == "field")


def test_calibration_on_intervals_encloses_the_stated_share(work, trained):
    lower = np.linspace(0.1, 0.8, 39)
    upper = lower + 0.05
    ends = {"y_lower": 1 - lower, "y_upper": 1 + lower}
    pd.DataFrame({"x_lower": lower, "x_upper": upper, **ends}).to_csv("held.csv", index=False)
    cli(f"calibrate {trained('naive')}/best.ckpt held.csv --coverage 0.9 -o new.ckpt")
    bounds = intervalprop.load("new.ckpt").propagate(lower, upper)
    inside = (bounds.lower[:, 0] <= 1 - lower + 1e-6) & (1 + lower - 1e-6 <= bounds.upper[:, 0])
    assert inside.sum() == 36


def test_calibration_objects_to_too_few_rows_and_to_training_rows(work, trained, capsys):
    command = f"calibrate {trained('table')}/best.ckpt held.csv -o new.ckpt"
    write_runs("held.csv", rows=18, seed=1)
    assert "at least 19" in refusal(command, capsys)
    write_runs("held.csv")
    cli(command)
    assert "240 of the 300 rows" in capsys.readouterr().err


@pytest.mark.parametrize("command", ["propagate", "calibrate"])
def test_swapped_arguments_are_put_right(capsys, command):
    message = refusal(f"{command} b.csv best.ckpt -o out.ckpt", capsys)
    assert f"intervalprop {command} best.ckpt b.csv" in message


def test_calibration_replaces_no_table_with_a_checkpoint(work, trained, capsys):
    Path("keep.csv").write_text("kept")
    command = f"calibrate {trained('table')}/best.ckpt {write_runs('held.csv')} -o keep.csv"
    assert "must end in .ckpt" in refusal(command, capsys)
    assert Path("keep.csv").read_text() == "kept"


@pytest.mark.parametrize(
    ("run", "text"),
    [
        ("naive", "wind,steel,design,x\n0.1,S2,slim,0.2\n0.3,S2,stout,0.4\n"),
        ("field", "no,design,p[0],p[1]\n1,slim,0.2,0.2\n2,stout,0.4,0.4\n"),
    ],
)
def test_the_figure_names_the_boxes(work, trained, run, text):
    Path("boxes.csv").write_text(text)
    cli(f"propagate {trained(run)}/best.ckpt boxes.csv -o out.csv --figure a.svg")
    assert "slim" in Path("a.svg").read_text()
