"""Studies that once passed a design that fails, or lost their runs."""

import importlib
import json
import math
import shutil
import sys
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from support import cli

import intervalprop
from intervalprop import InputError

pytestmark = pytest.mark.filterwarnings("ignore::intervalprop.BoundsWarning")


def study(function=None, inputs="study.yaml", outputs=None, **settings):
    settings = {"folder": "out", "root": None, "progress": False} | settings
    return intervalprop.study(function, inputs, outputs, **settings)


def reported(limit):
    """The exit status of the study's report, and its page."""
    try:
        cli(f"report out --require '{limit}' --exit-status -o r.html")
    except SystemExit as stop:
        return stop.code, Path("r.html").read_text(encoding="utf-8")
    return 0, Path("r.html").read_text(encoding="utf-8")


def ends(out):
    return [out.lower.flat[-1], out.upper.flat[-1]]


def test_a_report_is_not_older_than_the_runs(case):
    def peaked(a):
        if Path("out/runs.csv").exists() and pd.read_csv("out/runs.csv").y.max() > 2:
            raise KeyboardInterrupt
        return a + 0.2 * a * a + 3 * math.exp(-(((a - 0.12) / 0.04) ** 2))

    study(peaked, {"a": (0, 1)}, ["y"], budget=5)
    old = {name: Path("out", name).read_bytes() for name in ("model.ckpt", "summary.json")}
    with pytest.raises(KeyboardInterrupt):
        study(peaked, {"a": (0, 1)}, ["y"], budget=30)
    model = intervalprop.load("out/model.ckpt")
    assert intervalprop.check(model, {"a": (0, 1)}, require="y <= 2").verdict == ["fail"]
    for name, content in old.items():  # As if it had been killed before it could save.
        Path("out", name).write_bytes(content)
    assert [reported(it)[0] for it in ("y <= 2", "y <= 99")] == [3, 4]


def test_a_changed_helper_module_is_named(case):
    case("changed_function")
    sys.path.insert(0, str(Path.cwd()))
    beam = importlib.import_module("beam")
    again = partial(study, lambda a: a / beam.stiffness(1), {"a": (1, 2)}, ["y"], budget=3)
    again()
    Path("steel.py").write_text("# Only a comment is new.\nMODULUS = 200.0\n")
    again()
    Path("steel.py").write_text("MODULUS = 70.0\n")
    with pytest.raises(InputError, match="the module steel"):
        again()
    del sys.modules["beam"], sys.modules["steel"]


@pytest.mark.parametrize(
    "packed",
    [
        lambda it: {"modulus": it},
        lambda it: [{"modulus": [it]}],
        lambda it: SimpleNamespace(modulus=it),
        lambda it: pd.Series({"modulus": it}),
    ],
)
def test_a_changed_setting_is_noticed_however_it_is_packed(case, packed):
    def sag(a, material, calls):
        calls.append(a)
        return a

    calls = []
    for _ in range(2):
        study(partial(sag, material=packed(200.0), calls=calls), {"a": (1, 2)}, ["y"], budget=3)
    with pytest.raises(InputError, match="a setting of the function"):
        study(partial(sag, material=packed(70.0), calls=calls), {"a": (1, 2)}, ["y"], budget=3)
    assert len(calls) == 3


def test_an_edited_file_of_earlier_runs_is_learnt_anew(case):
    case("edited_runs")
    sys.path.insert(0, str(Path.cwd()))
    shake = importlib.import_module("shaft").shake
    shutil.copy("mistyped.csv", "earlier.csv")
    assert study(shake, runs="earlier.csv").upper < 6
    shutil.copy("corrected.csv", "earlier.csv")
    assert reported("shake <= 6")[0] == 4
    out = study(shake, runs="earlier.csv")
    assert intervalprop.check(out.model, "box.csv", require="shake <= 6").verdict == ["fail"]


@pytest.mark.parametrize(("outputs", "power"), [("max(T)", [10, 20]), ("T", [15, 20])])
def test_runs_that_stop_early_fail_even_if_the_first_ones_do(case, outputs, power):
    case("stopped_early")
    inputs = {"power": power, "lag": [40, 50]}
    solver = {"command": ["python", "-S", "oven.py"], "results": "history.csv"}
    out = study(None, inputs, [outputs], budget=8, require=f"{outputs} <= 200", **solver)
    assert out.verdict == "undecided"
    assert list(out.runs.status == "failed") == list(out.runs.power > 17)
    assert all("ends at time 30, not 100" in it for it in out.failures)


def test_a_deck_that_rounds_a_range_away_is_refused(case):
    case("rounded_input")
    with pytest.raises(InputError, match=r"rounding changes thickness.*0\.002 to 0\.002"):
        study()
    Path("deck.txt").write_text('{{ "%8.0f" % load }}\n{{ thickness | width(8) }}\n')
    out = study(command=["python", "-S", "strip.py"])
    assert ends(out) == pytest.approx([125, 250], rel=0.005)
    assert list(out.runs.stress) == list(out.runs.load / out.runs.thickness / 1000)


def test_an_output_is_added_from_the_kept_files(case):
    case("added_output")
    made = len(study(inputs="one.yaml").runs)
    stamps = [it.stat().st_mtime_ns for it in sorted(Path("out").glob("runs/*/profile.csv"))]
    with pytest.raises(InputError, match="kept runs do not hold"):
        study(inputs="one.yaml", outputs=["max(middle)"])
    out = study(inputs="two.yaml", budget=made)
    assert ends(out) == pytest.approx([3, 6], rel=0.005)
    assert stamps == [it.stat().st_mtime_ns for it in sorted(Path("out").glob("runs/*/*.csv"))]


def test_an_input_over_decades_is_followed_to_its_small_end(case):
    case("gives_up")
    out = study(lambda conductivity, source: source / (1 + conductivity))
    assert out.converged
    assert ends(out) == pytest.approx([0.00495, 1.485], abs=0.015)


@pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX")
def test_the_unloaded_step_does_not_pass_for_the_answer(case):
    case("several_steps")
    out = study()
    status, page = reported("max(U_x) <= 0.5")
    assert status == 4
    assert "step 2 (time 2)" in page
    assert "step 2 (time 2)" in out.model.notes[0]
    for steps in ("all", 1):
        out = study(steps=steps)
        assert ends(out) == pytest.approx([0.75, 1.1], rel=0.002)
        assert out.model.notes == []
    assert study(steps="last", require="max(U_x) <= 0.5").verdict == "pass"
    assert reported("max(U_x) <= 0.5")[0] == 0
    # Release 0.2 read the last step without being told to, and kept no mark of its ledger.
    summary = Path("out/summary.json")
    summary.write_text(json.dumps(json.loads(summary.read_text()) | {"ledger": ""}))
    assert reported("max(U_x) <= 0.5")[0] == 4
