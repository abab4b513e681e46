"""The models of version 0.2 keep their answers. Additions pass; these tests never change."""

import json
from pathlib import Path

import mlflow.pyfunc
import numpy as np
import pandas as pd
import pytest
from compatibility.record import logged
from compatibility.test_released import assert_same_run, assert_same_table
from compatibility.v0_2 import record
from compatibility.v0_2.record import cli

import intervalprop

RELEASED = json.loads((Path(__file__).parent / "stored/interface.json").read_text())
NEW_FLAGS = ["poor_fit", "near_failure"]
SHELF = (
    {"load": 360, "span": 695, "ribs": 1, "wood": "oak"},
    {"load": 440, "span": 705, "ribs": 1, "wood": "oak"},
)

pytestmark = pytest.mark.filterwarnings("ignore::intervalprop.BoundsWarning")


def assert_same_bounds(now, before):
    """As for version 0.1, with the further flags, and the columns of words."""
    flags = [name for name in NEW_FLAGS if name in before]
    assert list(now)[: before.shape[1]] == list(before)
    assert_same_table(now.drop(columns=flags), before.drop(columns=flags))
    assert (now[flags].astype(int) >= before[flags]).all(axis=None)
    for name in before.select_dtypes(exclude="number"):
        assert now[name].tolist() == before[name].tolist()


def assert_same_file(now, before):
    """New columns may follow."""
    now, before = pd.read_csv(now), pd.read_csv(before)
    now = now.iloc[:, : before.shape[1]]
    pd.testing.assert_frame_equal(now, before, check_dtype=False, rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("name", record.PROPAGATIONS)
def test_stored_checkpoints_give_their_columns_and_bounds(stored, name):
    cli(f"propagate {record.PROPAGATIONS[name]} -o now.csv")
    now, before = pd.read_csv("now.csv"), pd.read_csv(f"expected/{name}.csv")
    # Any certificate within the gap will do, and the margin goes with it.
    for column in before.filter(regex="certified|^margin$" if name == "network" else "certified"):
        width = (before.y_upper - before.y_lower).max()
        assert (now[column] - before[column]).abs().max() < 0.01 * width
        now[column] = before[column]
    assert_same_bounds(now, before)


def test_a_failing_box_sets_the_exit_status(stored):
    with pytest.raises(SystemExit) as stop:
        cli("propagate smooth.ckpt boxes.csv --require 'y <= 1' --exit-status -o now.csv")
    assert stop.value.code == 3


def test_a_stored_checkpoint_remembers_its_constant_column(stored):
    boxes = pd.read_csv("shelf_boxes.csv")
    boxes.assign(depth=300).to_csv("same.csv", index=False)
    boxes.assign(depth=350).to_csv("other.csv", index=False)
    cli("propagate shelf.ckpt same.csv -o now.csv")
    with pytest.raises(SystemExit) as stop:
        cli("propagate shelf.ckpt other.csv -o refused.csv")
    assert stop.value.code == 1


def test_the_python_interface(stored):
    model, before = intervalprop.load("shelf.ckpt"), pd.read_csv("expected/shelf.csv").iloc[0]
    assert (model.inputs, model.outputs) == (["load", "span", "ribs", "wood"], ["sag"])
    bounds = model.propagate(*SHELF, worst_case=True)
    for end in ("lower", "upper", "estimate_lower", "estimate_upper"):
        np.testing.assert_allclose(getattr(bounds, end), [[before[f"sag_{end}"]]], rtol=1e-3)
    np.testing.assert_allclose(bounds.upper_at, [[[440, 705, 1, 0]]], rtol=1e-3)
    assert list(bounds.flags)[5:7] == NEW_FLAGS
    verdicts = intervalprop.check(model, *SHELF, "sag <= 1.2")
    assert list(verdicts.verdict) == [before["verdict"]]
    assert list(verdicts.governing) == ["sag <= 1.2"]
    for margin in (verdicts.margin, verdicts.margins["sag <= 1.2"]):
        np.testing.assert_allclose(margin, [before["margin"]], atol=1e-3)
    shares = intervalprop.drivers(model, *SHELF)
    np.testing.assert_allclose(shares["load"], [[before["sag_driver_load"]]], atol=1e-3)
    page = intervalprop.report("shelf.ckpt", *SHELF, require="sag <= 1.2", output="page.html")
    assert "sag" in Path(page).read_text(encoding="utf-8")


def test_design(stored):
    cli(f"{record.DESIGN} -o now.csv")
    assert_same_file("now.csv", "expected/design.csv")
    assert_same_file("now_worst_cases.csv", "expected/design_worst_cases.csv")


def test_basis(stored):
    cli(f"{record.BASIS} -o now.csv")
    assert_same_file("now.csv", "modes.csv")


def test_the_first_suggestions(stored):
    cli(f"{record.SUGGESTIONS['first']} -o now.csv")
    assert_same_file("now.csv", "expected/first.csv")


def test_further_suggestions_keep_their_columns_and_their_box(stored):
    """Which runs they are depends on a new fit, which may improve."""
    cli(f"{record.SUGGESTIONS['next']} -o now.csv")
    now, before = pd.read_csv("now.csv"), pd.read_csv("expected/next.csv")
    assert list(now)[: before.shape[1]] == list(before)
    assert len(now) == len(before)
    assert now["load"].between(360, 440).all()
    choices = {"ribs": {1, 2, 3}, "wood": {"oak", "pine"}, "coats": {1, 2.5}, "span": {2}}
    assert all(set(now[name]) <= values for name, values in choices.items())
    assert now["sag"].isna().all()


@pytest.mark.parametrize("command", RELEASED["tests"])
def test_a_stored_run_keeps_its_test_scores(stored, command):
    now, before = record.scores(f"test {command}"), RELEASED["tests"][command]
    assert {key: now[key] for key in before} == pytest.approx(before, rel=1e-2)


def test_a_stored_run_of_the_automatic_model_resumes(stored):
    cli("fit --ckpt_path shelf_run/last.ckpt")
    assert_same_run(logged("mlruns"), RELEASED["runs"]["shelf"])


def test_a_stored_network_trains_on(stored):
    cli("fit --ckpt_path network_run/last.ckpt --trainer.max_epochs 11 --trainer.logger false")
    (path,) = Path("mlruns").glob("runs/*/metrics.json")
    assert set(RELEASED["runs"]["network"]["scores"]) <= set(json.loads(path.read_text()))


def test_a_fit_of_runs_keeps_its_name_keys_and_files(stored):
    """Its scores may improve."""
    cli(f"fit {record.FITS['shelf']} --root shelf-root")
    now, before = logged("shelf-root"), RELEASED["runs"]["shelf"]
    assert_same_run(now, before | {"scores": {}})
    assert set(before["scores"]) <= set(now["scores"])


def test_a_saved_mlflow_model_gives_its_bounds(stored):
    now = mlflow.pyfunc.load_model("model").predict(pd.read_csv("served_boxes.csv"))
    assert_same_bounds(now, pd.read_csv("expected/served.csv"))
