import json
import shutil
from contextlib import chdir, redirect_stdout
from io import StringIO
from pathlib import Path

import mlflow.pyfunc
import numpy as np
import pandas as pd
import pytest
import torch
from support import cli, finish, mlflow_runs, newest_run, python, refusal

import intervalprop
from intervalprop.config.short_options import expanded
from intervalprop.model import checkpoint as checkpoints

UNLOGGED = "--trainer.logger false"

pytestmark = pytest.mark.filterwarnings("ignore::intervalprop.BoundsWarning")


def sag(load, span):
    """It rises with both inputs, and no logarithm makes it linear."""
    return load * span**2 + np.sin(span)


def write_runs(path, rows=24, seed=0):
    load, span = np.random.default_rng(seed).uniform([1, 1], [2, 3], (rows, 2)).T
    table = {"load": load, "span": span, "sag [mm]": sag(load, span), "mass": 3 * span + 1}
    pd.DataFrame(table).to_csv(path, index=False)


def boxes(count, seed):
    rng = np.random.default_rng(seed)
    lower = rng.uniform([1.1, 1.2], [1.6, 2.2], (count, 2))
    return lower, lower + rng.uniform(0.05, 0.3, (count, 2)) * [1, 2]


def write_intervals(path, rows):
    ends = dict(zip(("lower", "upper"), boxes(rows, 0), strict=True))
    columns = {
        f"{n}_{end}": x[:, i] for i, n in enumerate(["load", "span"]) for end, x in ends.items()
    }
    columns |= {f"sag_{end}": sag(*x.T) for end, x in ends.items()}
    pd.DataFrame(columns).to_csv(path, index=False)


def enclosed(model, count=400):
    lower, upper = boxes(count, 1)
    found = model.propagate(lower, upper)
    return np.mean((found.lower[:, 0] <= sag(*lower.T)) & (found.upper[:, 0] >= sag(*upper.T)))


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """A folder in which the front door has run, and what it printed."""
    with chdir(folder := tmp_path_factory.mktemp("door")), redirect_stdout(StringIO()) as printed:
        write_runs("runs.csv")
        cli("fit runs.csv --outputs sag,mass -o model.ckpt")
    return folder, printed.getvalue()


@pytest.fixture
def door(fitted, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(fitted[0], tmp_path / "copy"))


def test_it_is_a_tracked_run_whose_bounds_hold(fitted):
    folder, printed = fitted
    model = intervalprop.load(folder / "model.ckpt")
    assert enclosed(model, 40) >= 0.9
    assert model.surrogate.source == "runs.csv"
    client, (run,) = mlflow_runs(folder)
    assert (run.info.run_name, run.info.status) == ("runs-auto-pointwise-n24-s0", "FINISHED")
    error = model.surrogate.fits[0].error
    assert run.data.metrics["cv/rmse/sag"] == error
    assert "parity.png" in {artifact.path for artifact in client.list_artifacts(run.info.run_id)}
    text = " ".join(printed.split())
    for words in ("24 runs", "load, span", f"sag {error:.3g} mm", "kriging", "linear"):
        assert words in text
    assert "No more runs" not in text
    assert "intervalprop propagate model.ckpt boxes.csv -o bounds.csv" in text


def test_the_model_is_written_before_lightning_is_needed(fitted, tmp_path):
    """And it is the one that Python gives, and that the tracked run ends with."""
    runs, early = fitted[0] / "runs.csv", tmp_path / "early.ckpt"
    program = "import sys; sys.modules.update(lightning=None, mlflow=None)\n"
    program += "from intervalprop.cli import main; main()"
    words = "fit", str(runs), "--outputs", "sag,mass", "-o", str(early)
    assert "Cross-validation" in finish(python("-c", program, *words, cwd=tmp_path), 1)
    expected = intervalprop.fit(runs, ["sag", "mass"]).propagate(*boxes(2, 0))
    for path in (early, fitted[0] / "model.ckpt"):
        found = intervalprop.load(path).propagate(*boxes(2, 0))
        np.testing.assert_array_equal([found.lower, found.upper], [expected.lower, expected.upper])


def test_the_saved_config_repeats_a_fit_with_short_options(work):
    table = {"a": range(9), "b": [3, 1, 4, 1, 5, 9, 2, 6, 5], "y": [0, 1, 4, 9, -1, 5, 6, 9, 4]}
    pd.DataFrame(table).to_csv("runs.csv", index=False)
    options = "--outputs y --inputs a --integers a --sentinels -1 --caution 2 --status none"
    cli(f"fit runs.csv {options} --root other -o first.ckpt")
    (config,) = Path("other").glob("runs/*/config.yaml")
    cli(f"fit --config {config} -o second.ckpt {UNLOGGED}")
    first, second = (intervalprop.load(f"{name}.ckpt") for name in ("first", "second"))
    assert first.surrogate.runs == 8
    assert first.propagate({"a": [3, 5]}).upper == second.propagate({"a": [3, 5]}).upper


def test_other_runs_test_it_and_its_own_cannot(door, capsys):
    assert "Give other runs" in refusal("test --ckpt_path model.ckpt", capsys)
    write_runs("new.csv", rows=9, seed=1)
    cli("test new.csv --ckpt_path model.ckpt")
    printed = dict(line.split()[:2] for line in capsys.readouterr().out.splitlines())
    new = pd.read_csv("new.csv").to_numpy()
    found = intervalprop.load("model.ckpt").propagate(new[:, :2], new[:, :2])
    error = np.sqrt(np.mean((found.estimate_lower[:, 0] - new[:, 2]) ** 2))
    assert float(printed["test/rmse/sag"]) == pytest.approx(error, rel=1e-3)
    inside = (found.lower <= new[:, 2:]) & (new[:, 2:] <= found.upper)
    assert float(printed["test/enclosure_rate"]) == pytest.approx(inside.mean(), abs=1e-3)


def test_a_model_without_a_config_is_tested_too(door, capsys):
    checkpoints.write(checkpoints.of(intervalprop.load("model.ckpt").surrogate), "bare.ckpt")
    write_runs("new.csv", rows=5, seed=1)
    printed = []
    for name in ("model", "bare"):
        cli(f"test new.csv --ckpt_path {name}.ckpt")
        printed.append(capsys.readouterr().out)
    assert printed[0] == printed[1] != ""


def test_sentinels_may_be_negative(work, capsys):
    table = {"a": range(8), "y": [1, 3, -1, 7, 999, 11, 13, 15]}
    pd.DataFrame(table).to_csv("runs.csv", index=False)
    for values, runs in (("-1,999", 6), ("-1", 7)):
        cli(f"fit runs.csv --outputs y --inputs a --sentinels {values} {UNLOGGED}")
        assert f"Read {runs} runs" in capsys.readouterr().out


def test_resuming_refits_nothing_and_the_saved_config_repeats_it(door, capsys, monkeypatch):
    first = newest_run()
    cli(f"fit --config {first}/config.yaml {UNLOGGED}")
    assert (newest_run() / "metrics.json").read_text() == (first / "metrics.json").read_text()
    monkeypatch.setattr("intervalprop.emulation.fitting.emulate", None)
    cli(f"fit --ckpt_path {first}/last.ckpt -o again.ckpt")
    assert [run.info.status for run in mlflow_runs()[1]] == ["FINISHED"]
    assert enclosed(intervalprop.load("again.ckpt"), 10) >= 0.9
    write_runs("runs.csv", rows=30)
    assert "data differ" in refusal("fit --ckpt_path model.ckpt", capsys)


def test_its_mlflow_model_takes_whole_numbers(fitted):
    served = mlflow.pyfunc.load_model(newest_run(fitted[0]) / "model")
    box = {"load_lower": [1], "load_upper": [2], "span_lower": [2], "span_upper": [2.0]}
    found = served.predict(pd.DataFrame(box))
    expected = intervalprop.load(fitted[0] / "model.ckpt").propagate([[1, 2]], [[2, 2]])
    assert found["sag_upper"][0] == expected.upper[0, 0]
    assert found["sag_estimate_lower"][0] == pytest.approx(sag(1, 2), rel=0.01)
    assert found["poor_fit"].tolist() == [False]


def test_caution_widens_the_allowance_and_too_few_runs_are_called_so(door, capsys):
    allowances = []
    for caution in (2, 4):
        cli(f"fit runs.csv --outputs sag --inputs load,span --caution {caution} {UNLOGGED}")
        found = intervalprop.load(newest_run() / "best.ckpt").propagate([[1.5, 2]], [[1.5, 2]])
        allowances.append((found.upper - found.lower).item())
    assert allowances[1] > 1.3 * allowances[0] > 0
    noise = np.random.default_rng(0).normal(size=(10, 4))
    pd.DataFrame(noise, columns=list("abcy")).to_csv("noise.csv", index=False)
    cli(f"fit noise.csv --outputs y {UNLOGGED}")
    assert "More runs are needed" in capsys.readouterr().out


@pytest.mark.parametrize(("rows", "coverage"), [(400, 0.98), (24, 0.85)])
def test_intervals_get_a_calibrated_network(work, capsys, rows, coverage):
    write_intervals("boxes.csv", rows)
    cli(f"fit boxes.csv --outputs sag --trainer.max_epochs 2 -o model.ckpt {UNLOGGED}")
    assert ("More intervals are needed" in capsys.readouterr().out) == (rows < 80)
    model = intervalprop.load("model.ckpt")
    assert model.surrogate.calibration.coverage >= coverage
    assert enclosed(model) >= 0.9
    found, margin = model.propagate([[1.3, 1.5]], [[1.5, 1.9]]), model.surrogate.calibration.margin
    assert found.upper - found.estimate_upper == pytest.approx(margin.item())
    assert found.flags["poor_fit"].tolist() == [rows < 36]
    cli(f"fit --ckpt_path {newest_run()}/last.ckpt --trainer.max_epochs 3 -o longer.ckpt")
    assert checkpoints.read(newest_run() / "last.ckpt")["global_step"] == 150
    assert enclosed(intervalprop.load("longer.ckpt")) >= 0.9


def test_one_pass_holds_its_teachers_bounds_and_flags(door, monkeypatch, capsys):
    """Trained this briefly its margin is wide. benchmarks/one_pass.py measures the real one."""
    monkeypatch.setattr("intervalprop.data.labelled.MOST_BOXES", 1000)
    cli(
        f"fit runs.csv --outputs sag,mass --one-pass --trainer.max_epochs 6 -o fast.ckpt {UNLOGGED}"
    )
    student, teacher = map(intervalprop.load, ("fast.ckpt", "model.ckpt"))
    lower, upper = boxes(50, 1)
    upper[0] = 9
    ours, theirs = student.propagate(lower, upper), teacher.propagate(lower, upper)
    assert np.mean((ours.lower <= theirs.lower) & (ours.upper >= theirs.upper)) >= 0.9
    assert np.median((ours.upper - ours.lower) / (theirs.upper - theirs.lower)) < 2
    np.testing.assert_allclose(ours.estimate_upper[1:], theirs.estimate_upper[1:], rtol=0.1)
    assert ours.flags["outside_range"].tolist() == [True] + [False] * 49
    exported = torch.export.load(intervalprop.export(student, "fast.pt2")).module()
    _, high, flagged = exported(torch.tensor(lower), torch.tensor(upper))
    np.testing.assert_allclose(high, ours.upper, atol=1e-4)
    np.testing.assert_array_equal(flagged, np.any([*ours.flags.values()], axis=0))
    worst = student.propagate(lower[1:2], upper[1:2], worst_case=True)
    np.testing.assert_allclose(worst.upper_at[0, 0], upper[1])

    Path("boxes.csv").write_text("load_lower,load_upper,span\n1.2,1.4,2\n")
    cli("propagate fast.ckpt boxes.csv -o bounds.csv --require sag<=5 --drivers")
    row = pd.read_csv("bounds.csv").iloc[0]
    assert row["verdict"] == "fail"
    assert row["sag_driver_load"] > row["sag_driver_span"]
    assert "Resume last.ckpt" in refusal("fit --ckpt_path fast.ckpt", capsys)
    cli(f"fit --ckpt_path {newest_run()}/last.ckpt -o again.ckpt")
    np.testing.assert_array_equal(
        intervalprop.load("again.ckpt").propagate(lower, upper).upper, ours.upper
    )


def test_a_generated_problem_scores_the_bounds_and_the_estimate(work):
    cli("fit --config poisson/linear --data.n_train 50 --data.problem.splits 50,4,6")
    scores = json.loads((newest_run() / "metrics.json").read_text())
    assert max(scores["test/estimate/linex_lower"], scores["test/estimate/linex_upper"]) < 1e-6
    assert scores["test/enclosure_rate"] > scores["test/estimate/enclosure_rate"]
    assert scores["test/pinaw"] > scores["test/estimate/pinaw"]
    assert mlflow_runs()[1][0].data.params["method"] == "linear"
    assert (newest_run() / "cross_validation.png").exists()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("runs.csv", "outputs"),
        ("runs.csv --outputs", "--outputs needs a value"),
        ("runs.csv --ouputs sag", "Did you mean --outputs?"),
        ("runs.csv --output sag", "Did you mean --outputs?"),
        ("missing.csv --outputs sag", "missing.csv"),
        ("runs.csv --outputs sag -o bounds.csv", "ends in .ckpt"),
        ("runs.csv --outputs sag --caution -1", "--caution"),
        ("runs.csv --outputs sag --trainer.devices 2", "one process"),
        ("runs.csv --outputs sag --config files/table --one-pass", "--one-pass"),
        ("runs.csv --outputs sag --model Search --model.backbone MLP", "files/table"),
        ("boxes.csv --outputs sag", "10 or more"),
        ("boxes.csv --outputs sag --config files/kriging", "needs single runs"),
    ],
)
def test_mistakes_are_refused_before_a_run_exists(work, capsys, options, cause):
    write_runs("runs.csv")
    write_intervals("boxes.csv", 8)
    assert cause in refusal(f"fit {options}", capsys)
    assert not Path("mlruns/runs").exists()


@pytest.mark.parametrize(
    "words",
    [
        "runs.csv --outputs a,b -o m.ckpt --one-pass",
        "--outputs a, b --one-pass runs.csv -o=m.ckpt",
        "-o m.ckpt runs.csv --one-pass --outputs a,b",
    ],
)
def test_the_words_may_come_in_any_order(work, words):
    Path("runs.csv").touch()
    command = expanded(words.split())
    assert command.settings == ["--data.outputs", "a,b"]
    assert (command.runs, command.output) == (Path("runs.csv"), Path("m.ckpt"))
    assert command.one_pass
