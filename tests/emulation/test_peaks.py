"""Curves whose features move, and the peaks of fields, against closed forms."""

import warnings

import numpy as np
import pandas as pd
import pytest

import intervalprop
from intervalprop.emulation.continuation import continued
from intervalprop.errors import InputError
from tests.emulators import bounds, design, fit_of, fitted

AXIS = np.linspace(0, 1, 60)


def pulse(place, height, at=AXIS):
    return height * np.exp(-(((at - place) / 0.05) ** 2))


@pytest.fixture(scope="module")
def moving(tmp_path_factory):
    """The nodes are in no order."""
    x, path = design(14, 2) * [0.4, 1] + [0.3, 1], tmp_path_factory.mktemp("moving") / "model.ckpt"
    at = np.random.default_rng(0).permutation(AXIS)
    fitted(x, pulse(x[:, :1], x[:, 1:], at), points=at[:, None]).save(path)
    return intervalprop.load(path), at


@pytest.mark.parametrize("elsewhere", [False, True])
def test_a_moving_pulse_has_a_flat_envelope(moving, elsewhere):
    model, at = moving
    at = np.linspace(0.305, 0.695, 23) if elsewhere else at
    found = bounds(model, [0.4, 1.2], [0.6, 1.8], coordinates=at[:, None] if elsewhere else None)
    excess = found.upper[0].ravel() - pulse(at.clip(0.4, 0.6), 1.8, at)
    assert "aligned" in fit_of(model).model
    assert -2e-3 < excess.min() <= excess.max() < 0.1
    assert -0.1 < found.lower.min() <= found.lower.max() < 0.03


def test_a_curve_that_rings_down_is_continued_and_noise_is_not():
    def ringing(t):
        return 1 + np.exp(-2 * t) * np.cos(30 * t)

    beyond = np.linspace(0, 0.4, 9)
    before, after = continued(ringing, 1.0)
    assert before is None
    np.testing.assert_allclose(after(beyond), ringing(1 + beyond), atol=1e-6)
    assert continued(lambda t: np.sin(300 * t**2), 1.0) == (None, None)


def runs_with_files(folder, x, fields):
    """Each file lists its points in an order of its own."""
    for index, values in enumerate(fields):
        table = pd.DataFrame({"x": AXIS, "S": values}).sample(frac=1, random_state=index)
        table.to_csv(folder / f"{index}.csv", index=False)
    names = [f"{index}.csv" for index in range(len(x))]
    pd.DataFrame({"a": x[:, 0], "b": x[:, 1], "results": names}).to_csv(
        folder / "runs.csv", index=False
    )
    return folder / "runs.csv"


@pytest.mark.parametrize(("output", "sign"), [("max(S)", 1), ("min(S)", -1), ("maxabs(S)", -1)])
def test_a_peak_sees_a_place_that_was_the_highest_in_no_run(tmp_path, output, sign):
    x = design(40, 2)
    x = x[x[:, 1] - x[:, 0] < 0.4][:10]
    fields = np.zeros((len(x), len(AXIS)))
    fields[:, 10], fields[:, 40] = 2 + x[:, 0], 1.6 + x[:, 1]
    model = intervalprop.fit(runs_with_files(tmp_path, x, sign * fields), [output])
    model.save(tmp_path / "model.ckpt")
    found = bounds(intervalprop.load(tmp_path / "model.ckpt"), [0.2, 0.2], [0.3, 0.85])
    ends = np.sort(np.abs([found.estimate_lower.item(), found.estimate_upper.item()]))
    np.testing.assert_allclose(ends, [2.2, 2.45], atol=1e-4)


def test_a_peaks_place_is_read_between_the_points(tmp_path):
    x = design(6, 2) * [0.4, 1] + [0.3, 1]
    runs = runs_with_files(tmp_path, x, -x[:, 1:] * (AXIS - x[:, :1]) ** 2)
    found = bounds(intervalprop.fit(runs, ["argmax(S)"]), [0.41, 1.2], [0.52, 1.8])
    np.testing.assert_allclose([found.lower.item(), found.upper.item()], [0.41, 0.52], atol=1e-6)


def test_a_field_in_a_plane_has_no_argmax(tmp_path):
    (tmp_path / "0.csv").write_text("x,y,S\n0,0,1\n0,1,2\n1,0,3\n1,1,1\n")
    (tmp_path / "runs.csv").write_text("a,results\n1,0.csv\n2,0.csv\n3,0.csv\n")
    with pytest.raises(InputError, match="no curve along one coordinate"):
        intervalprop.fit(tmp_path / "runs.csv", ["argmax(S)"])


def test_a_peak_from_too_few_runs_is_poor_as_its_field_is(tmp_path):
    x = design(4, 2)
    fields = np.zeros((len(x), len(AXIS)))
    fields[:, 10], fields[:, 40] = 2 + x[:, 0] + 0.02 * x[:, 1] ** 2, 2 + np.sin(x[:, 1])
    with warnings.catch_warnings(action="ignore"):
        fit = fit_of(intervalprop.fit(runs_with_files(tmp_path, x, fields), ["max(S)"]))
    assert "peak of its field" in fit.model
    assert fit.poor


def test_an_aligned_curve_without_caution_has_no_allowance():
    x = design(14, 2) * [0.4, 1] + [0.3, 1]
    model = fitted(x, pulse(x[:, :1], x[:, 1:]), caution=0)
    found = bounds(model, [0.45, 1.5])
    assert "aligned" in fit_of(model).model
    np.testing.assert_allclose(found.upper, found.estimate_upper, atol=1e-6)
