"""The search of a field on an interpolant, against dense sampling of the model itself."""

import numpy as np
import pytest
import torch
from scipy.stats import qmc

import intervalprop
from intervalprop.emulation import interpolated
from intervalprop.interval import Interval
from intervalprop.propagation.ridges import follow

AXIS = np.linspace(0, 1, 40)
LOWER, UPPER = (
    np.array([[0.05, 0.1], [0.3, 0.5], [0.2, 0.4]]),
    np.array([[0.95, 0.9], [0.6, 0.5], [0.2, 0.4]]),
)


@pytest.fixture(scope="module")
def model():
    a, b = qmc.LatinHypercube(2, seed=0).random(25).T
    y = np.sin(5 * AXIS * (1 + a[:, None])) * np.cos(3 * b[:, None] - AXIS)
    return intervalprop.fit({"a": a, "b": b, "y": y}, "y", coordinates=np.c_[AXIS, AXIS**2])


def assert_holds_dense_samples(model):
    bounds = model.propagate(LOWER, UPPER, worst_case=True)
    unit = np.stack(np.meshgrid(*[np.linspace(0, 1, 80)] * 2), axis=-1).reshape(-1, 2)
    for box, (lower, upper) in enumerate(zip(LOWER, UPPER, strict=True)):
        dense = model.predict(lower + unit * (upper - lower))
        np.testing.assert_allclose(bounds.estimate_lower[box], dense.min(0), atol=2e-3)
        np.testing.assert_allclose(bounds.estimate_upper[box], dense.max(0), atol=2e-3)
        assert (bounds.upper[box] >= dense.max(0)).all()
        assert (bounds.lower[box] <= dense.min(0)).all()


def test_the_interpolant_finds_the_models_extremes(model, monkeypatch):
    kept, agree = [], interpolated._Ends.agree
    monkeypatch.setattr(
        interpolated._Ends, "agree", lambda *given: kept.append(agree(*given)) or kept[-1]
    )
    assert_holds_dense_samples(model)
    assert sum(kept) == 2


def test_an_interpolant_that_misses_the_model_is_not_relied_on(model, monkeypatch):
    call = interpolated._Interpolant.__call__
    monkeypatch.setattr(
        interpolated._Interpolant, "__call__", lambda self, x, safe: call(self, x.flip(1), safe)
    )
    assert_holds_dense_samples(model)


@pytest.mark.parametrize("inputs", [4, 6])
def test_an_allowance_that_peaks_away_from_the_estimate_is_found(inputs):
    x, t = qmc.LatinHypercube(inputs, seed=inputs).random(5 * inputs), AXIS[::3]
    slopes = np.random.default_rng(1).normal(size=(2, inputs))
    a, b = slopes @ (x - 0.4).T
    y = abs(a)[:, None] * t + np.maximum(b[:, None], t - 0.5) + x[:, :1] * np.sin(6 * t)
    model = intervalprop.fit(
        {**{f"x{at}": it for at, it in enumerate(x.T)}, "y": y}, "y", coordinates=np.c_[t, t**2]
    )
    bounds = model.propagate(np.full((1, inputs), 0.1), np.full((1, inputs), 0.9))
    points = np.clip(qmc.Sobol(inputs, seed=1).random(2048) * 1.3 - 0.15, 0.1, 0.9)
    _, lower, upper = (it.numpy() for it in model.surrogate.predict(torch.from_numpy(points)))
    beyond = np.maximum(bounds.lower - lower, upper - bounds.upper)
    assert (beyond <= 0.01 * (bounds.upper - bounds.lower)).all()


def test_a_narrow_ridge_is_followed_to_the_edge_of_the_box():
    def height(x, _):
        return (2 + x[:, 0] - x[:, 2]) / (1 + (30 * (x.sum(1) - 0.5)) ** 2).sqrt()

    box = Interval(-torch.ones(1, 3).double(), torch.ones(1, 3).double())
    starts = torch.tensor([[0, 0.2, 0.2], [-0.5, 0.3, 0.75], [0.3, -0.4, 0.5]]).double()
    best, at = follow(height, box, starts, 0.2, 40, torch.full((3,), 1e-6))
    np.testing.assert_allclose(best, 4, atol=1e-3)
    np.testing.assert_allclose(at, [[1, 0.5, -1]] * 3, atol=1e-2)
