"""The pages of the manual, run as they are written."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from beam_truth import TRUE, cantilever, deflections
from support import PROJECT, blocks, cli, newest_run

import intervalprop


def run(*scripts):
    for line in "".join(scripts).splitlines():
        program, _, arguments = line.partition(" ")
        if program in ("intervalprop", "lightning"):
            cli(arguments)


@pytest.fixture
def clone(work):
    shutil.copytree(PROJECT / "examples", "examples")


def test_the_guides_to_decisions_and_to_python(clone):
    run(*blocks("docs/decisions.md", "sh")[:5])
    names = {}
    exec(*blocks("docs/python.md", "python"), names)
    assert names["best"].passes
    side = pd.read_csv("best.csv")["side_lower"][0] + 1
    assert names["best"].nominal["side"] == pytest.approx(side, rel=1e-4)


def test_the_page_on_questions(clone, capsys):
    page = "docs/questions.md"
    assert blocks(page, "yaml")[0] == Path("examples/question.yaml").read_text(encoding="utf-8")
    run(*blocks(page, "sh"))
    assert blocks(page, "text")[0] in capsys.readouterr().out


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
