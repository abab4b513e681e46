"""The pages of the manual, run as they are written."""

import shutil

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
