"""What the user is told: of guesses, flags and allowances."""

import contextlib
import runpy
import shlex
import subprocess
from functools import partial

import numpy as np
import pandas as pd
import pytest
from support import PROJECT
from tqdm import tqdm

import intervalprop
from intervalprop import BoundsWarning, check, digits
from intervalprop.emulation import fitting
from intervalprop.terminal import quoted

A, B = np.random.default_rng(0).uniform(1, 2, (2, 30))


@pytest.fixture(scope="module")
def model():
    """The run at a = 1.5, b = 3 failed."""
    runs = {"a": [*A, 1.5], "b": [*B, 3], "y": [*(A * B), np.nan]}
    with pytest.warns(BoundsWarning, match="failed"):
        return intervalprop.fit(runs, "y")


@pytest.mark.filterwarnings("error::intervalprop.BoundsWarning")
def test_the_clean_examples_get_no_note(tmp_path):
    examples = PROJECT / "examples"
    with contextlib.chdir(tmp_path):
        runpy.run_path(str(examples / "plate/solve.py"), run_name="__main__")
        models = [
            intervalprop.fit(examples / "runs.csv", ["deflection", "stress"]),
            intervalprop.fit("plate/runs.csv", "T"),
        ]
    assert [it.notes for it in models] == [[], []]


@pytest.mark.parametrize(
    ("box", "words"),
    [
        ({"a": [1.2, 4], "b": 1.5}, r"a takes 1\.2 to 4, and the runs 1\.0.*Add runs"),
        ({"a": 1.5, "b": [2.9, 3]}, r"The run at a = 1\.5, b = 3 failed\. Find out why"),
    ],
)
def test_a_flag_names_its_input_and_a_remedy(model, box, words):
    with pytest.warns(BoundsWarning, match=words):
        model.propagate(box)


@pytest.mark.filterwarnings("ignore::intervalprop.BoundsWarning")
def test_no_verdict_contradicts_a_run():
    y = A + B
    y[7] += 0.3
    odd = intervalprop.fit({"a": A, "b": B, "y": y}, "y", caution=0)
    box = {"a": [A[7] - 0.01, A[7] + 0.01], "b": B[7]}
    assert check(odd, box, require=f"y <= {y[7] - 1e-6}").verdict == ["fail"]


@pytest.mark.filterwarnings("ignore::intervalprop.BoundsWarning")
def test_a_design_says_what_its_allowance_costs():
    scatter = np.random.default_rng(1).normal(0, 0.05, 30)
    noisy = intervalprop.fit({"a": A, "y": A + scatter}, "y")
    best = intervalprop.design(noisy, {"a": {"choose": [1.1, 1.9]}}, "y <= 1.7", maximise="a")
    text = " ".join(str(best).split())
    margin, hoped = (
        float(text.split(it)[1].split()[0].rstrip(".")) for it in ("has the margin", "about")
    )
    assert margin == pytest.approx(1.7 - best.nominal["a"], abs=0.04)
    assert best.nominal["a"] + 0.05 < hoped == pytest.approx(1.7, abs=0.04)


def test_the_ends_of_a_narrow_range_differ():
    ends = digits.input_range(1e9, 1e9 + 0.5, None).split(" to ")
    assert list(map(float, ends)) == [1e9, 1e9 + 0.5]


@pytest.mark.parametrize("name", ["m $(x).ckpt", "it's `x`.ckpt", "a b.ckpt", 'a"b!'])
def test_a_printed_name_reaches_the_shell_as_it_is(name):
    echoed = subprocess.run(f"printf %s {quoted(name)}", shell=True, capture_output=True, text=True)
    assert [echoed.stdout] == shlex.split(quoted(name)) == [name]


def test_fitting_many_outputs_shows_progress(monkeypatch, capsys):
    monkeypatch.setattr(fitting, "tqdm", lambda *args, **_: partial(tqdm, mininterval=0)(*args))
    intervalprop.fit(pd.DataFrame({"a": A, "y": A, "z": 2 * A}), ["y", "z"])
    assert "1/2" in capsys.readouterr().err
