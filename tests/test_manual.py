"""The pages of the manual, run as they are written."""

import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from beam_truth import TRUE, cantilever, deflections
from matplotlib.image import imread
from scipy import ndimage
from support import PROJECT, blocks, cli, missing, newest_run

import intervalprop


def run(*scripts):
    for line in "".join(scripts).splitlines():
        program, _, arguments = line.partition(" ")
        if program in ("intervalprop", "lightning"):
            cli(arguments)


@pytest.fixture
def clone(work):
    shutil.copytree(PROJECT / "examples", "examples")


def test_the_guides_to_decisions_and_to_python(clone, capsys):
    page = "docs/decisions.md"
    design = Path("examples/design.yaml").read_text(encoding="utf-8")
    assert yaml.safe_load(*blocks(page, "yaml")) == yaml.safe_load(design)
    run(*blocks(page, "sh")[:5], blocks("docs/runs.md", "sh")[-1])
    assert missing("".join(blocks(page, "text")), capsys.readouterr().out) is None
    assert pd.read_csv("bounds.csv")["deflection_driver_load"][0] == pytest.approx(0.49, abs=0.005)
    side = pd.read_csv("best.csv")["side_lower"][0] + 1
    assert checked_notebook()["best"].nominal["side"] == pytest.approx(side, rel=1e-4)


def checked_notebook():
    """The names that its cells leave. They must show what the page quotes, and draw its picture."""
    page, names, shown = "docs/python.md", {}, []
    for cell in blocks(page, "python"):
        *statements, last = cell.splitlines()
        exec("\n".join(statements), names)
        shown.append(repr(eval(last, names)))
    assert missing("".join(blocks(page, "text")), "\n".join(shown)) is None
    # Fonts differ between machines, so only the coloured bars are compared.
    drawn, kept = (bars(folder / "notebook.png") for folder in (Path(), PROJECT / "docs"))
    np.testing.assert_allclose(drawn, kept, atol=0.03)
    return names


def bars(picture):
    """The top and bottom of each coloured bar, from the left, as shares of the height."""
    coloured = np.ptp(imread(picture)[..., :3], axis=-1) > 0.2
    found = sorted(ndimage.find_objects(ndimage.label(coloured)[0]), key=lambda it: it[1].start)
    return np.array([(rows.start, rows.stop) for rows, _ in found]) / len(coloured)


def test_the_guide_to_meshes(clone, capsys):
    page = "docs/meshes.md"
    runpy.run_path("examples/plate/solve.py", run_name="__main__")
    run(*blocks(page, "sh"))
    assert missing(*blocks(page, "text"), capsys.readouterr().out) is None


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
