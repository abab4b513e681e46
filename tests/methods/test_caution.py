"""Every method takes the same cautions, and adds nothing at 0."""

import math

import numpy as np
import pandas as pd
import pytest
from emulators import design, fitted
from support import cli

import intervalprop
from intervalprop import InputError, methods
from intervalprop.backbones import MLP

FIT = "--outputs y --caution 0 -o model.ckpt --trainer.logger false"

pytestmark = pytest.mark.filterwarnings("ignore::intervalprop.BoundsWarning")


def own_range(command):
    """Over [0.3, 0.6], after checking that the bounds are the estimate's."""
    cli(f"fit {command} {FIT}")
    found = intervalprop.load("model.ckpt").propagate([[0.3]], [[0.6]])
    ends = found.lower.item(), found.upper.item()
    assert ends == pytest.approx(
        (found.estimate_lower.item(), found.estimate_upper.item()), abs=1e-12
    )
    return ends


@pytest.fixture
def runs(work):
    x = design(20, 1)[:, 0]
    y = 2 * x - 1 + np.random.default_rng(0).normal(0, 0.02, len(x))
    pd.DataFrame({"x": x, "y": y}).to_csv("runs.csv", index=False)
    return x, y


@pytest.mark.parametrize("method", ["Auto", "Kriging", "Linear"])
def test_without_caution_noisy_runs_give_their_trend(runs, method):
    trend = np.polyval(np.polyfit(*runs, 1), [0.3, 0.6])
    assert own_range(f"runs.csv --model {method}") == pytest.approx(trend, abs=0.01)


def test_without_caution_a_network_of_intervals_has_no_margin(work, capsys):
    lower, upper = np.sort(design(60, 2), axis=1).T
    columns = {"x_lower": lower, "x_upper": upper, "y_lower": 2 * lower, "y_upper": 2 * upper}
    pd.DataFrame(columns).to_csv("boxes.csv", index=False)
    assert own_range("boxes.csv --trainer.max_epochs 1") == pytest.approx((0.6, 1.2), abs=0.1)
    assert "no margin" in capsys.readouterr().out


def test_without_caution_a_student_has_no_margin(runs):
    cli(f"fit runs.csv --model Linear --one-pass --trainer.max_epochs 1 {FIT}")
    model = intervalprop.load("model.ckpt")
    assert not model.surrogate.student.calibration.margin.any()
    found = model.propagate([[0.3]], [[0.6]])
    assert (found.lower.item(), found.upper.item()) == pytest.approx((-0.4, 0.2), abs=0.1)


@pytest.mark.parametrize(
    ("caution", "rate"), [(0, 0), (1, 0.682), (2, 0.954), (3, 0.997), (200, 0.999)]
)
def test_a_caution_is_the_rate_of_so_many_standard_deviations(caution, rate):
    assert methods.Calibrated(MLP(), caution).coverage == rate


@pytest.mark.parametrize("caution", [-1, math.inf, math.nan, "3"])
@pytest.mark.parametrize(
    "take",
    [
        methods.Auto,
        methods.Kriging,
        methods.Linear,
        lambda caution: methods.Calibrated(MLP(), caution),
        lambda caution: methods.OnePass(MLP(), caution),
        lambda caution: fitted(design(5, 1), np.arange(5), caution=caution),
    ],
)
def test_all_refuse_the_same_cautions(take, caution):
    with pytest.raises(InputError, match="standard deviations from 0 up"):
        take(caution=caution)
