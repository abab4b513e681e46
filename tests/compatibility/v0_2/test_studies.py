"""The studies of version 0.2 resume. Additions pass; these tests never change."""

import json
import runpy
import socket
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from compatibility.v0_2 import record
from compatibility.v0_2.record import cli

import intervalprop

RELEASED = json.loads((Path(__file__).parent / "stored/interface.json").read_text())
sag = runpy.run_path(str(record.GIVEN / "shelf_solver.py"))["sag"]
INPUTS = ["load", "ribs", "wood", "coats", "span", "gravity"]
LEAST, MOST = sag(360, 3, "oak", 1, 2, 9.81), sag(440, 1, "pine", 2.5, 2, 9.81)

pytestmark = [
    pytest.mark.filterwarnings("ignore::intervalprop.BoundsWarning"),
    pytest.mark.parametrize("solver", record.SOLVERS),
]


def made_here(name):
    """A stored folder, as if the release had written it on this machine and in this place."""
    here = str(Path.cwd())
    machine = {record.PLACE: here, record.PYTHON: sys.executable, record.HOST: socket.gethostname()}
    record.relocate(Path(name), machine, [here, *sys.path])
    return Path(name)


def calls():
    """The inputs with which the solver has been called."""
    log = Path("calls.log")
    return [json.loads(line) for line in log.read_text().splitlines()] if log.exists() else []


def stored_runs(folder):
    """By number, the inputs of the runs whose solver had ended, and of those cut off."""
    ended, cut_off = {}, {}
    for path in folder.glob("ledger/*/run.json"):
        run = json.loads(path.read_text())
        group = ended if path.with_name("ended.json").exists() else cut_off
        group[run["number"]] = [run["inputs"][name] for name in INPUTS]
    return ended, cut_off


def assert_right(folder):
    assert json.loads((folder / "summary.json").read_text())["converged"]
    runs, bounds = pd.read_csv(folder / "runs.csv"), pd.read_csv(folder / "bounds.csv").iloc[0]
    assert (runs["status"] == "ok").all()
    np.testing.assert_allclose(runs["sag"], [sag(*row) for row in runs[INPUTS].to_numpy()])
    slack = 0.01 * (MOST - LEAST)
    assert LEAST - slack <= bounds["sag_lower"] <= LEAST + 1e-6
    assert MOST - 1e-6 <= bounds["sag_upper"] <= MOST + slack
    return dict(zip(runs["run"], runs[INPUTS].to_numpy().tolist(), strict=True))


def test_a_finished_study_is_reported(stored, solver):
    with pytest.raises(SystemExit) as stop:
        cli(f"report {solver}_finished --require 'sag <= 5' --exit-status -o page.html")
    assert stop.value.code == 3
    assert "Converged" in Path("page.html").read_text(encoding="utf-8")


def test_a_finished_study_resumes_with_no_new_run(stored, solver):
    folder = made_here(f"{solver}_finished")
    tables = {name: pd.read_csv(folder / name) for name in ("runs.csv", "bounds.csv")}
    summary = json.loads((folder / "summary.json").read_text())
    cli(f"study {solver}.yaml -o {folder}")
    assert calls() == []
    assert_right(folder)
    for name, before in tables.items():
        now = pd.read_csv(folder / name).iloc[:, : before.shape[1]]
        pd.testing.assert_frame_equal(now, before, check_dtype=False, rtol=1e-4)
    assert set(summary) <= set(json.loads((folder / "summary.json").read_text()))
    assert set(RELEASED["study"]["files"]) <= {path.name for path in folder.iterdir()}
    for key, names in record.logged_study("mlruns").items():
        assert set(RELEASED["study"][key]) <= set(names)


def test_a_finished_study_keeps_its_runs_for_another_range(stored, solver):
    folder, file = made_here(f"{solver}_finished"), Path(f"{solver}.yaml")
    before = pd.read_csv(Path(folder, "runs.csv"))
    file.write_text(file.read_text().replace("10%", "20%"))
    cli(f"study {file} -o {folder} --budget {len(before) + 1}")
    pd.testing.assert_frame_equal(pd.read_csv(Path(folder, "runs.csv"))[:-1], before)
    assert len(calls()) == 1


def test_a_killed_study_resumes_and_makes_no_finished_run_again(stored, solver):
    """One run had ended since the kill, and is collected. One was cut off, and is made anew."""
    folder = made_here(f"{solver}_killed")
    ended, cut_off = stored_runs(folder)
    assert (len(ended), len(cut_off)) == (7, 1)
    cli(f"study {solver}.yaml -o {folder}")
    runs = assert_right(folder)
    assert ended.items() <= runs.items()
    assert not any(inputs in calls() for inputs in ended.values())
    assert all(calls().count(inputs) == 1 for inputs in cut_off.values())
    assert len(runs) == len(ended) + len(calls())


def test_a_run_that_was_queued_at_the_kill_is_made(stored, solver):
    """Its job is in the ledger, with the release's command line, but nothing had taken it up."""
    folder = made_here(f"{solver}_killed")
    ended, cut_off = stored_runs(folder)
    ((number, inputs),) = cut_off.items()
    (folder / f"ledger/{number:04}/started.json").unlink()
    keys = yaml.safe_load(Path(f"{solver}.yaml").read_text())
    out = intervalprop.study(**keys, folder=folder, root=None, budget=len(ended) + 1)
    assert calls() == [inputs]
    assert out.failures == []
    assert out.runs["status"].tolist() == ["ok"] * (len(ended) + 1)
