"""The whole job from Python, and that each way in gives the same answer."""

import doctest
import inspect
import shutil
import warnings
from pathlib import Path

import matplotlib.figure
import numpy as np
import pandas as pd
import pytest
import yaml
from support import PROJECT, cli, finish, python, refusal

import intervalprop
from intervalprop import BoundsWarning, InputError

RUNS = PROJECT / "examples/runs.csv"
OUTPUTS = ["deflection", "stress"]
INPUTS = {"load": "1000 +- 10%", "length": 2000, "side": [65, 67], "modulus": [2e5, 2.1e5]}


@pytest.fixture(scope="module")
def beam():
    return intervalprop.fit(RUNS, outputs=OUTPUTS)


def test_fit_writes_nothing_and_needs_neither_lightning_nor_mlflow(tmp_path):
    program = f"""
import sys, intervalprop
model = intervalprop.fit({str(RUNS)!r}, outputs={OUTPUTS})
intervalprop.check(model, {INPUTS}, ["stress <= 100"]).to_frame()
print([name for name in ("lightning", "mlflow", "torchmetrics") if name in sys.modules])
"""
    assert finish(python("-c", program, cwd=tmp_path)) == "[]\n"
    assert not list(tmp_path.iterdir())


def test_python_gives_the_numbers_and_the_columns_of_the_commands(beam, work):
    Path("q.yaml").write_text(yaml.safe_dump({"inputs": INPUTS, "require": ["stress <= 60"]}))
    cli(f"fit {RUNS} --outputs deflection,stress -o command.ckpt")
    cli("propagate command.ckpt q.yaml -o bounds.csv --require 'deflection <= length / 100'")
    written = pd.read_csv("bounds.csv")
    table = pd.read_csv(RUNS)
    beam.save("python.ckpt")
    others = [intervalprop.fit(it, OUTPUTS) for it in (table, table.to_dict("list"))]
    for model in (beam, intervalprop.load("python.ckpt"), *others):
        found = intervalprop.check(model, "q.yaml", "deflection <= length / 100").to_frame()
        pd.testing.assert_frame_equal(found, written, check_dtype=False, check_exact=True)
        assert model.errors == intervalprop.load("command.ckpt").errors
    frame = beam.propagate(INPUTS).to_frame()
    pd.testing.assert_frame_equal(frame, written[frame.columns], check_dtype=False)


def test_errors_are_those_of_new_runs():
    rng = np.random.default_rng(0)
    a, b = rng.uniform(0, 1, (2, 460))
    runs = pd.DataFrame({"a": a, "b": b, "y": np.sin(3 * a) + b + rng.normal(0, 0.05, 460)})
    model, new = intervalprop.fit(runs[:60], "y"), runs[60:]
    with warnings.catch_warnings(action="ignore"):
        missed = model.predict(new)[:, 0] - new["y"]
    assert model.errors["y"] == pytest.approx(np.sqrt(np.mean(missed**2)), rel=0.3)


def test_a_run_that_is_left_out_is_a_warning_and_intervals_are_refused():
    runs = pd.read_csv(RUNS)
    runs.loc[3, "stress"] = np.nan
    with pytest.warns(BoundsWarning, match="1 .*run"):
        intervalprop.fit(runs, OUTPUTS)
    with pytest.raises(InputError, match="intervalprop fit"):
        intervalprop.fit(PROJECT / "examples/intervals.csv", "deflection")


def test_results_print_as_tables_and_plot(beam):
    bounds, verdicts = beam.propagate(INPUTS), intervalprop.check(beam, INPUTS, "stress <= 100")
    for found, word in ((beam, "modulus"), (bounds, "stress"), (verdicts, "pass")):
        assert word in repr(found)
        assert word in found._repr_html_()
        assert len(repr(found).splitlines()) < 10
    assert isinstance(figure := bounds.plot(), matplotlib.figure.Figure)
    assert figure.axes[1].get_ylim()[1] > bounds.upper[0, 1] > figure.axes[1].get_ylim()[0]


@pytest.mark.parametrize("name", intervalprop.__all__)
def test_the_examples_in_the_docstrings_run(name, tmp_path, monkeypatch, beam):
    shutil.copytree(PROJECT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    exported = getattr(intervalprop, name)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    names = {"intervalprop": intervalprop, "np": np}
    for test in doctest.DocTestFinder().find(exported, name, globs=names):
        runner.run(test)
    assert not runner.failures
    assert runner.tries or not inspect.isfunction(exported)


def test_a_value_that_never_varied_is_refused_by_every_way_in(work, capsys):
    load, span = np.random.default_rng(0).uniform([10, 1], [20, 2], (20, 2)).T
    runs = {"load": load, "span": span, "depth": np.full(20, 30), "sag": load * span**3 / 27}
    with warnings.catch_warnings(action="ignore"):
        (model := intervalprop.fit(runs, "sag")).save("m.ckpt")
    lower, upper = {"load": 12, "span": 1.2, "depth": 20}, {"load": 16, "span": 1.5, "depth": 30}
    ranges = {name: [lower[name], upper[name]] for name in lower}
    for boxes in ((lower, upper), (pd.DataFrame([lower]), pd.DataFrame([upper])), (ranges,)):
        with pytest.raises(InputError, match="Every run had depth = 30"):
            intervalprop.check(model, *boxes, require="sag <= 3")
    with pytest.raises(InputError, match="Every run had depth = 30"):
        model.predict(lower)
    Path("box.csv").write_text("load,span,depth\n12..16,1.2..1.5,20..30\n")
    assert "every run had depth = 30" in refusal("propagate m.ckpt box.csv -o b.csv", capsys)
    found = intervalprop.check(model, ranges | {"depth": 30}, "sag <= depth / 10")
    assert found.margin[0] == pytest.approx(1, abs=0.01)


def test_suggest_gives_the_runs_of_the_command(work):
    inputs = {"a": [0, 1], "wood": ["oak", "pine"]}
    Path("q.yaml").write_text(yaml.safe_dump({"inputs": inputs, "outputs": ["y"]}))
    cli("suggest q.yaml -o next.csv")
    runs = intervalprop.suggest(inputs, ["y"])
    pd.testing.assert_frame_equal(runs, pd.read_csv("next.csv"))
    runs["y"] = runs["a"] + (runs["wood"] == "oak")
    inputs["limit"] = [1.999, 4]
    (more,) = intervalprop.suggest(inputs, "y", runs=runs, require="y <= limit").to_dict("records")
    assert list(more) == ["a", "wood", "y"]
    # No run has broken the limit, and only this corner does.
    assert runs["y"].max() < 1.999 < more["a"] + (more["wood"] == "oak")
