"""The README and the manual, run as they are written."""

import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import PROJECT, blocks, cli, newest_run

import intervalprop

cantilever = runpy.run_path(str(PROJECT / "examples/beam.py"))["cantilever"]


def run(*scripts):
    for line in "".join(scripts).splitlines():
        if line.startswith("intervalprop "):
            cli(line.removeprefix("intervalprop "))


def true_deflections(side):
    """The least and the most over a box of examples/boxes.csv: both lie at corners."""
    return cantilever(900, 2000, side + 1, 210e3)[0], cantilever(1100, 2000, side - 1, 200e3)[0]


def deflections(path):
    return pd.read_csv(path)[["deflection_lower", "deflection_upper"]].to_numpy().T


TRUE = np.array(true_deflections(np.array([60, 66, 72])))


@pytest.fixture
def clone(work):
    shutil.copytree(PROJECT / "examples", "examples")


def test_the_readme_goes_from_a_solver_to_a_decision(clone, capsys):
    run(*blocks("README.md", "sh"))
    np.testing.assert_allclose(deflections("study/bounds.csv")[:, 0], TRUE[:, 1], rtol=0.005)
    np.testing.assert_allclose(deflections("bounds.csv"), TRUE, rtol=0.005)
    assert pd.read_csv("bounds.csv")["verdict"].tolist() == ["fail", "fail", "pass"]
    best = pd.read_csv("best.csv")
    assert true_deflections(best["side_lower"][0] + 1)[1] == pytest.approx(11, rel=0.005)
    assert "stout" in Path("report.html").read_text(encoding="utf-8")
    assert "fail" in Path("study.html").read_text(encoding="utf-8")

    def wording(text):
        return re.sub(r" +", " ", re.sub(r"[\d.]+", "", text))

    printed = wording(capsys.readouterr().out)
    for line in "".join(blocks("README.md", "text")).splitlines():
        assert wording(line) in printed


def test_the_guide_to_decisions(clone):
    run(*blocks("docs/decisions.md", "sh")[:3])
    names = {}
    exec(*blocks("docs/decisions.md", "python"), names)
    assert names["best"].passes
    assert names["best"].nominal["side"] == pytest.approx(
        pd.read_csv("best.csv")["side_lower"][0] + 1
    )


def test_a_network_on_the_examples_runs(clone):
    run(
        blocks("docs/networks.md", "sh")[0].replace(
            "files/table", "files/table --trainer.max_epochs 25"
        )
    )
    np.testing.assert_allclose(deflections("bounds.csv"), TRUE, rtol=0.02)


def test_a_python_simulator_plugs_in(work):
    shutil.copytree(PROJECT / "examples", work, dirs_exist_ok=True)
    cli("fit --config beam.yaml --trainer.max_epochs 15")
    model = intervalprop.load(newest_run() / "best.ckpt")
    bounds = model.propagate([900, 2000, 59, 200e3], [1100, 2000, 61, 210e3])
    assert [bounds.lower[0, 0], bounds.upper[0, 0]] == pytest.approx(TRUE[:, 0], rel=0.03)


@pytest.mark.parametrize("name", ["runs.csv", "many_runs.csv", "held_out.csv"])
def test_the_examples_runs_are_those_of_its_solver(name):
    runs = pd.read_csv(PROJECT / "examples" / name)
    np.testing.assert_allclose(cantilever(**runs.iloc[:, :4]), runs.iloc[:, 4:].T, rtol=1e-5)
