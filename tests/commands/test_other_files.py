"""A trained model meets files other than the one that it was trained on."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import cli, newest_run, refusal, write_runs

QUICK = "--trainer.max_steps 2 --trainer.logger false"


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    """The folder of a field model whose files, given by relative paths, state names and units."""
    folder = tmp_path_factory.mktemp("measured")
    rows = np.random.default_rng(0).random((30, 5))
    header = "F,s [mm],u[0],u[1],u[2]\nkN,,m/s^2,m/s^2,m/s^2"
    np.savetxt(folder / "runs.csv", rows, delimiter=",", header=header, comments="")
    (folder / "mesh.csv").write_text("node,x,y\n,mm,mm\n1,0,0\n2,1,0\n3,0.5,1\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        cli(
            "fit --config files/field --data.path runs.csv --data.outputs u "
            f"--data.coordinates mesh.csv {QUICK}"
        )
    shutil.copy(newest_run(folder) / "last.ckpt", folder)
    return folder


@pytest.fixture
def copied(measured, tmp_path, monkeypatch):
    shutil.copytree(measured, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def edit(name, old, new):
    Path(name).write_text(Path(name).read_text().replace(old, new))


def test_coordinates_are_matched_by_name_and_unit(copied, capsys):
    Path("boxes.csv").write_text("F,s [mm]\n0.5,0.5\n")
    Path("points.csv").write_text("Y,x\nmm,mm\n0,0\n0,1\n1,0.5\n")
    cli("propagate last.ckpt boxes.csv -o own.npz")
    cli(command := "propagate last.ckpt boxes.csv -o new.npz --coordinates points.csv")
    new, own = np.load("new.npz"), np.load("own.npz")
    np.testing.assert_array_equal(new["u_estimate_upper"], own["u_estimate_upper"])
    np.testing.assert_allclose(new["u_upper"], own["u_upper"], rtol=1e-12)
    cli("test --ckpt_path last.ckpt --data.coordinates points.csv")
    edit("points.csv", "mm,mm", "mm,m")
    assert "'x' is in m, not mm" in refusal(command, capsys)


def test_the_summary_names_the_coordinates(copied, capsys):
    cli("fit --ckpt_path last.ckpt")
    assert "At 3 points; coordinates: x, y" in capsys.readouterr().out


@pytest.mark.parametrize(
    "command",
    [
        "propagate last.ckpt runs.csv -o out.csv",
        "calibrate last.ckpt runs.csv -o new.ckpt",
        "test --ckpt_path last.ckpt",
    ],
)
def test_other_units_are_refused(copied, capsys, command):
    edit("runs.csv", "kN", "MN")
    edit("runs.csv", "[mm]", "[Mm]")
    assert "'F' is in MN, not kN; 's [mm]' is in Mm, not mm" in refusal(command, capsys)


def test_units_may_be_bracketed_or_left_out_and_count_for_outputs_too(copied, capsys):
    edit("runs.csv", "kN,,m/s^2,m/s^2", "[ kN ],,(m / s²),")
    cli(command := "calibrate last.ckpt runs.csv -o new.ckpt")
    edit("runs.csv", "m/s^2", "mm/s^2")
    assert "'u[2]' is in mm/s^2, not m/s^2" in refusal(command, capsys)


@pytest.mark.parametrize("command", ["test", "validate", "predict"])
def test_a_training_file_edited_in_place_is_pointed_out(copied, capsys, command):
    cli(f"{command} --ckpt_path last.ckpt")
    assert "train" not in capsys.readouterr().err
    Path("runs.csv").write_text(Path("runs.csv").read_text() + "1,1,1,1,1\n")
    cli(f"{command} --ckpt_path last.ckpt")
    warned = capsys.readouterr().err
    assert "data differ from those that the model was trained on" in warned
    assert "24 of these 31 samples were used in training" in warned


@pytest.mark.parametrize("command", ["test", "fit"])
def test_files_that_are_elsewhere_name_their_setting(copied, capsys, command):
    for name, setting in (("mesh.csv", "--data.coordinates"), ("runs.csv", "--data.path")):
        Path(name).unlink()
        assert setting in refusal(f"{command} --ckpt_path last.ckpt", capsys)


def test_a_few_rows_are_scored_by_the_names_of_the_model(work, trained, capsys):
    rows = pd.read_csv(write_runs("new.csv", rows=5, seed=3))
    rows["y"] += 2
    rows.iloc[:, ::-1].rename(columns=str.upper).assign(note="a").to_csv("new.csv", index=False)
    command = f"test --ckpt_path {trained('table')}/best.ckpt --data.path new.csv"
    capsys.readouterr()
    cli(command)
    printed = capsys.readouterr().out
    assert "Scores on 5 samples" in printed
    assert float(printed.split("test/rmse/y")[1].split()[0]) == pytest.approx(2, abs=0.01)
    assert "Drop --data.outputs" in refusal(f"{command} --data.outputs y", capsys)


def test_a_model_of_runs_is_scored_on_true_intervals(work, trained, capsys):
    Path("new.csv").write_text(
        "a_lower,a_upper,b,fixed,y_lower,y_upper,z\n0.2,0.6,2e11,7,0.16,1.25,0"
    )
    cli(f"test --ckpt_path {trained('table')}/best.ckpt --data.path new.csv")
    score = capsys.readouterr().out.split("test/rmse_upper")[1].split()[0]
    assert float(score) == pytest.approx(0.5**0.5, abs=0.01)


def test_predict_on_boxes_points_to_propagate(work, trained, capsys):
    Path("boxes.csv").write_text("a_lower,a_upper,b,fixed\n0.2,0.6,2e11,7\n")
    command = f"predict --ckpt_path {trained('table')}/best.ckpt --data.path boxes.csv"
    assert "`intervalprop propagate`" in refusal(command, capsys)
