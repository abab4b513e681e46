"""One question, through a study, the command, Python and the MLflow model."""

import warnings
from pathlib import Path

import mlflow.pyfunc
import numpy as np
import pandas as pd
import pytest
import yaml
from support import cli, refusal

import intervalprop
from intervalprop import InputError
from intervalprop.studies.settings import Settings
from intervalprop.tracking import mlflow_model

QUIET = {"root": None, "progress": False}
WOODS = {"oak": 1.0, "pine": 1.5}


def stress(load, bolts, ribs, wood):
    return load * WOODS[wood] / bolts / ribs


@pytest.fixture(scope="module")
def studied(tmp_path_factory):
    folder = tmp_path_factory.mktemp("joint")
    inputs = {"load": (200, 300), "bolts": {"values": [1, 2, 3]}, "ribs": range(1, 5)}
    inputs["wood"] = list(WOODS)
    out = intervalprop.study(stress, inputs, ["stress"], folder=folder / "out", **QUIET)
    mlflow_model.save(out.folder / "model.ckpt", folder / "served")
    return out, mlflow.pyfunc.load_model(str(folder / "served"))


@pytest.mark.parametrize("bolts", [1, 1.0, "1", np.int64(1)])
def test_one_bolt_is_one_bolt(studied, bolts):
    fixed = {"bolts": bolts, "ribs": 1, "wood": "oak"}
    named = {"load": 240} | fixed, {"load": 280} | fixed
    for box in (named, [[list(end.values())] for end in named], [{"load": [240, 280]} | fixed]):
        found = intervalprop.check(studied[0].model, *box, require="stress <= 200")
        assert found.verdict.tolist() == ["fail"]
        assert found.bounds.estimate_upper[0, 0] == pytest.approx(280, rel=0.02)


def test_a_worst_case_can_be_given_back(studied):
    model = studied[0].model
    box = {"load": [240, 280], "bolts": "2..3", "ribs": 2, "wood": "oak"}
    bounds = model.propagate(box, worst_case=True)
    assert bounds.upper_at[0, 0, :3].tolist() == [280, 2, 2]
    assert model.predict(bounds.upper_at[0]) == pytest.approx(bounds.estimate_upper)


def drawn(rng):
    """A box in any spelling, what it means, and the input that is faulty, if one is."""
    middle, half = int(rng.integers(23, 27)) * 10, int(rng.integers(1, 3)) * 10
    low, high, bolts, ribs = middle - half, middle + half, *map(int, rng.integers(1, 4, 2))
    spellings = {
        "load": [f"{low}..{high}", f"{middle} +- {half}", f"[{low}; {high}]", f"{middle} ± {half}"],
        "bolts": [bolts, float(bolts), f"{bolts}.0"],
        "ribs": [f"{ribs}..{ribs + 1}", f"{ribs - 0.5}..{ribs + 1.5}"],
        "wood": ["oak", "Oak.", "OAK"],
    }
    faults = {"load": [f"{high}..{low}", "5% .. 10%", "12 +- x"], "ribs": ["1.2..1.8"]}
    faulty = str(rng.choice(list(faults))) if rng.random() < 0.35 else None
    spellings |= {faulty: faults[faulty]} if faulty else {}
    entries = {name: it[rng.integers(len(it))] for name, it in spellings.items()}
    return entries, (low / bolts / (ribs + 1), high / bolts / ribs), faulty


@pytest.mark.parametrize("seed", range(7))
def test_every_way_in_gives_the_same_bounds_or_the_same_refusal(studied, work, capsys, seed):
    (out, served), (entries, true, faulty) = studied, drawn(np.random.default_rng(seed))
    Path("q.yaml").write_text(yaml.safe_dump({"inputs": entries}, sort_keys=False))
    (table := pd.DataFrame([entries])).to_csv("boxes.csv", index=False)

    def function(load, bolts, ribs, wood):
        return stress(load, bolts, ribs, wood.lower().rstrip("."))

    commands = [
        f"propagate {out.folder}/model.ckpt {it} -o b.csv" for it in ("q.yaml", "boxes.csv")
    ]
    calls = [
        lambda: out.model.propagate(entries).to_frame(),
        lambda: out.model.propagate(table).to_frame(),
        lambda: served.predict(table),
    ]
    study = {"outputs": ["stress"], "integers": ["ribs"], "folder": "own", **QUIET}
    if faulty:
        assert all(faulty in refusal(command, capsys) for command in commands)
        for call in [*calls, lambda: intervalprop.study(function, "q.yaml", **study)]:
            with pytest.raises(InputError, match=faulty):
                call()
        return
    frames = [call() for call in calls]
    frames += [cli(it) or pd.read_csv("b.csv") for it in commands]
    ends = {tuple(it[["stress_lower", "stress_upper"]].iloc[0]) for it in frames}
    assert len(ends) == 1
    ((lower, upper),) = ends
    assert lower - 1e-3 <= true[0] <= true[1] <= upper + 1e-3
    own = intervalprop.study(function, "q.yaml", **study)
    assert [*own.lower, *own.upper] == pytest.approx(true, abs=0.01 * np.ptp(true))
    again = own.model.propagate("q.yaml")
    assert [*again.lower[0], *again.upper[0]] == pytest.approx([*own.lower, *own.upper], rel=1e-4)


def test_the_mlflow_model_sees_a_value_that_never_varied(tmp_path):
    a = np.linspace(0, 1, 9)
    with warnings.catch_warnings(action="ignore"):
        intervalprop.fit({"a": a, "depth": 0 * a + 30, "y": a}, "y").save(tmp_path / "m.ckpt")
    mlflow_model.save(tmp_path / "m.ckpt", tmp_path / "served")
    served = mlflow.pyfunc.load_model(str(tmp_path / "served"))
    box = {"a_lower": 0.2, "a_upper": 0.4, "depth": 30}
    assert served.predict(box)["y_upper"][0] == pytest.approx(0.4)
    with pytest.raises(InputError, match="every run had depth = 30"):
        served.predict(pd.DataFrame([box | {"depth": 20}]))


def hoop(p, t):
    return p / t


def test_a_study_gives_a_verdict_and_its_folder_keeps_the_question(work, capsys):
    inputs = {"p": [1, 2], "t": [0.01, 0.02], "strength": [290, 320]}
    asked = {"require": "hoop <= strength / 1.5", "units": {"hoop": "MPa"}}
    out = intervalprop.study(hoop, inputs, ["hoop"], folder="out", **asked, **QUIET)
    assert (out.verdict, out.model.inputs) == ("fail", ["p", "t"])
    assert "Verdict: fail" in repr(out)
    with pytest.raises(SystemExit, match="3"):
        cli("report out -o r.html --exit-status --require 'hoop <= 400 MPa'")
    assert "strength" in Path("r.html").read_text(encoding="utf-8")
    inputs["strength"] = [310, 320]
    again = intervalprop.study(hoop, inputs, ["hoop"], folder="out", **asked, **QUIET)
    assert again.verdict == "pass"
    assert again.runs[: len(out.runs)].equals(out.runs)
    more = intervalprop.study(hoop, inputs, ["hoop"], folder="new", runs=out.runs, **asked, **QUIET)
    assert (more.runs["run"] == "earlier").sum() == len(out.runs)


def test_a_study_designs(work):
    inputs = {"p": [1, 2], "t": {"choose": [0.01, 0.03], "tolerance": 0.001}}
    out = intervalprop.study(hoop, inputs, ["hoop"], require="hoop <= 100", minimise="t", **QUIET)
    assert out.verdict == out.design.verdict == "pass"
    assert 0.021 <= out.design.nominal["t"] + 1e-9 <= 0.0215


def test_a_faulty_formula_costs_no_run(work):
    with pytest.raises(InputError, match="'hop <= 3' names none of the outputs"):
        intervalprop.study(hoop, {"p": [1, 2], "t": 1}, ["hoop"], require="hop <= 3", **QUIET)
    assert not Path("mlruns/studies").exists()


@pytest.mark.parametrize(
    ("deck", "taken"),
    [("{{ p }}", ["p"]), ("{{ p }} inputs.json", ["p", "top"]), ("", ["p", "top"])],
)
def test_a_deck_gets_no_input_that_only_a_formula_uses(work, deck, taken):
    Path("deck.inp").write_text(deck)
    solver = {"command": ["python", "deck.inp"], "templates": ["deck.inp"], "outputs": ["y"]}
    settings = Settings.of({"p": [1, 2], "top": [3, 4]}, require="y <= top", **solver)
    assert list(settings.space.inputs) == taken
