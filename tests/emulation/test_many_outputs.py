"""Many scalar outputs that share their fits, against closed forms."""

import numpy as np
import pytest
import torch
from scipy.stats import qmc

import intervalprop

PLACES = np.linspace(0.1, 1, 20)
UNITS = 10.0 ** np.tile([-6, 0, 9, 3], 15)
NAMES = [f"y{index}" for index in range(62)]
LOWER, UPPER = np.array([[0.1, 0.2, 0.1], [0.5, 0.1, 0.4]]), np.array([[0.9] * 3, [0.7, 0.5, 0.8]])


def outputs(x):
    """Three kinds in turn, in very different units, and then a constant and a rough one."""
    a, b, c = x.T[..., None]
    kinds = (a - b) * PLACES + c, -np.exp(3 * a * PLACES - b), np.sin(4 * a * PLACES + b) * (1 + c)
    related = np.stack(kinds, axis=2).reshape(len(x), -1) * UNITS
    return np.hstack([related, 0 * a + 1e8 / 3, abs(a + b - 1) + np.sin(7 * c)])


def fitted(x, y):
    columns = dict(zip("abc", x.T, strict=True)) | dict(zip(NAMES, y.T, strict=False))
    return intervalprop.fit(columns, NAMES[: y.shape[1]])


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    x, path = qmc.LatinHypercube(3, seed=0).random(40), tmp_path_factory.mktemp("many") / "m.ckpt"
    fitted(x, outputs(x)).save(path)
    return intervalprop.load(path)


def test_related_outputs_share_few_fits(model):
    assert len(model.surrogate.content.channels) <= 8
    assert [fit.name for fit in model.surrogate.fits] == NAMES
    assert "outputs share" in model.surrogate.fits[0].model


def test_each_output_is_enclosed_tightly_in_its_own_units(model):
    bounds = model.propagate(LOWER, UPPER, worst_case=True)
    unit = np.stack(np.meshgrid(*[np.linspace(0, 1, 21)] * 3), axis=-1).reshape(-1, 3)
    for box, (lower, upper) in enumerate(zip(LOWER, UPPER, strict=True)):
        true = outputs(lower + unit * (upper - lower))
        slack = 1e-3 * np.ptp(true, axis=0) + 1e-12 * abs(true[0])
        assert (bounds.lower[box] <= true.min(0) + slack).all()
        assert (bounds.upper[box] >= true.max(0) - slack).all()
        assert ((bounds.upper - bounds.lower)[box, :60] < 1.2 * np.ptp(true, axis=0)[:60]).all()
        attained = outputs(bounds.upper_at[box]).diagonal()
        assert (attained > true.max(0) - 30 * slack)[:60].all()


def test_each_output_states_its_own_error(model):
    x = np.random.default_rng(0).uniform(0.05, 0.95, (300, 3))
    true, predicted = outputs(x), model.predict(x)
    missed = np.sqrt(np.mean((predicted - true) ** 2, axis=0))
    stated = np.array([model.errors[name] for name in NAMES])
    assert (missed < 3 * stated + 1e-9 * abs(true).max(0)).all()
    assert (stated[:60] < 0.05 * true.std(0)[:60]).all()
    columns = torch.tensor([61, 7, 2, 7, 30])
    some = model.surrogate.predict(torch.tensor(x), columns).estimate
    np.testing.assert_allclose(some, predicted[:, columns], rtol=1e-7)


def test_an_output_of_noise_among_them_gives_no_pass():
    x = qmc.LatinHypercube(3, seed=0).random(40)
    y = outputs(x)[:, :60:3].repeat(2, axis=1) * np.linspace(1, 2, 40)
    y[:, :3] = np.random.default_rng(0).normal(size=(40, 3))
    fits = fitted(x, y).surrogate.fits
    assert [fit.poor for fit in fits] == [True] * 3 + [False] * 37
