"""The manual's regressor, in a file outside the package."""

import runpy
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
import yaml
from emulators import bounds, design, fit_of, fitted
from support import PROJECT, blocks, cli, newest_run, refusal

import intervalprop
from intervalprop import InputError
from intervalprop.emulation import Candidate, Linear, Regressor
from intervalprop.emulation.regressor import Moments

PAGE = "docs/extending.md"
FIT = "fit runs.csv --outputs y --model.candidates quadratic.Quadratic"
UNLOGGED = "--trainer.logger false"
# The least value of `bowl` is inside this box, and the greatest at a corner.
BOX, RANGE = ([[0.2, 0.3]], [[0.7, 0.8]]), (-1, 0.3**2 + 2 * 0.3**2 - 1)

pytestmark = pytest.mark.filterwarnings("ignore::intervalprop.BoundsWarning")


def bowl(x):
    return (x[:, 0] - 0.4) ** 2 + 2 * (x[:, 1] - 0.5) ** 2 - 1


def wavy(x):
    return bowl(x) + 0.05 * np.sin(7 * x[:, 0])


def range_of(path):
    found = intervalprop.load(path, trust=True).propagate(*BOX)
    return found.lower.item(), found.upper.item()


@pytest.fixture
def own(work):
    """A folder with the manual's file, and runs of `bowl`."""
    Path("quadratic.py").write_text(blocks(PAGE, "python")[0], encoding="utf-8")
    for seed, name in enumerate(["runs.csv", "new.csv"]):
        x = design(20, 2, seed)
        pd.DataFrame({"a": x[:, 0], "b": x[:, 1], "y": bowl(x)}).to_csv(name, index=False)
    yield
    sys.modules.pop("quadratic", None)


def refused_without_trust(command, capsys):
    """As in a new process, which has not imported the file."""
    sys.modules.pop("quadratic", None)
    assert "--trust" in refusal(command, capsys)
    assert "quadratic" not in sys.modules
    cli(f"{command} --trust")


def test_the_manuals_commands(own, capsys):
    shutil.copytree(PROJECT / "examples", "examples")
    fit, propagate = (it.removeprefix("intervalprop ") for it in blocks(PAGE, "sh")[0].splitlines())
    cli(fit)
    assert "quadratic" in capsys.readouterr().out
    saved = yaml.safe_load((newest_run() / "model/MLmodel").read_text())
    assert "deflection_upper" in saved["signature"]["outputs"]
    refused_without_trust(propagate.replace(" --trust", ""), capsys)
    cantilever = runpy.run_path("examples/beam.py")["cantilever"]
    true = cantilever(1100, 2000, np.array([59, 65, 71]), 200e3)[0]
    upper = pd.read_csv("bounds.csv")["deflection_upper"]
    assert ((true <= upper) & (upper <= 1.01 * true)).all()


def test_whatever_opens_its_checkpoint_needs_trust_and_no_more(own, capsys):
    cli(f"{FIT} --data.test_share 0.2 -o model.ckpt {UNLOGGED}")
    with pytest.raises(InputError, match="trust=True"):
        intervalprop.load("model.ckpt")
    assert range_of("model.ckpt") == pytest.approx(RANGE, abs=1e-5)
    refused_without_trust(f"fit --ckpt_path {newest_run()}/last.ckpt -o resumed.ckpt", capsys)
    assert range_of("resumed.ckpt") == range_of("model.ckpt")
    refused_without_trust("test new.csv --ckpt_path model.ckpt", capsys)
    assert "Scores on 20 samples" in capsys.readouterr().out
    refused_without_trust("calibrate model.ckpt new.csv -o wider.ckpt", capsys)
    assert range_of("wider.ckpt") == pytest.approx(RANGE, abs=1e-5)

    # With no config to name the candidate, the regressor alone asks for trust.
    stored = torch.load("model.ckpt", weights_only=True)
    del stored["intervalprop"]["config"]
    torch.save(stored, "bare.ckpt")
    refused_without_trust("test new.csv --outputs y --ckpt_path bare.ckpt", capsys)


def test_it_can_be_distilled(own, capsys):
    cli(f"{FIT} --one-pass --trainer.max_epochs 1 -o fast.ckpt {UNLOGGED}")
    with pytest.raises(InputError, match="--trust"):
        intervalprop.load("fast.ckpt")
    refused_without_trust(f"fit --ckpt_path {newest_run()}/last.ckpt -o fast.ckpt", capsys)
    lower, upper = range_of("fast.ckpt")
    assert lower < RANGE[0] < RANGE[1] < upper


def test_its_error_is_measured_and_allowed_for(own):
    x, new = design(30, 2), design(300, 2, seed=1)
    model = fitted(x, wavy(x), candidates=[Linear(), runpy.run_path("quadratic.py")["Quadratic"]()])
    found, true = bounds(model, new), wavy(new)[:, None]
    assert fit_of(model).model.startswith("quadratic")
    assert fit_of(model).error == pytest.approx(np.std(found.estimate_lower - true), rel=0.5)
    assert np.mean((found.lower <= true) & (true <= found.upper)) > 0.97


@dataclass(frozen=True)
class Formula(Regressor):
    formula: object

    def mean(self, u):
        return self.formula(u)


@dataclass(frozen=True)
class Giving(Candidate):
    regressor: object

    def fit(self, u, y):
        return self.regressor


def test_a_variance_of_its_own_shapes_the_allowance():
    class Uneven(Formula):
        def moments(self, u):
            return Moments(self.mean(u), 1 + 99 * (u[:, :1] > 5).double())

    x = design(12, 1)
    model = fitted(x, x[:, 0] - 0.5, candidates=[Giving(Uneven(lambda u: 3 * u))])
    near, far = ((it.upper - it.lower).item() for it in (bounds(model, [4]), bounds(model, [7])))
    assert far / near == pytest.approx(10, rel=0.1)


@pytest.mark.parametrize(
    ("candidate", "cause"),
    [
        (Candidate(), r"needs a method `fit\(u, y\)`"),
        (Giving(None), "must return a subclass of emulation.Regressor"),
        (Giving(Formula(lambda u: u[:, 0])), r"\[points, targets\], here \[3, 1\]"),
        (Giving(Formula(lambda u: u.float())), "float64"),
        (Giving(Formula(torch.log)), "finite mean"),
        (Giving(Formula(torch.Tensor.detach)), "finite gradient"),
        (Giving(Formula(lambda u: (u - u).sqrt())), "finite gradient"),
    ],
)
def test_a_regressor_that_would_give_wrong_bounds_is_refused(candidate, cause):
    x = design(12, 1)
    with pytest.raises(InputError, match=cause):
        fitted(x, x[:, 0] - 0.5, candidates=[candidate])
