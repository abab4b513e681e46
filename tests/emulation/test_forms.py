"""Kinks and many inputs, against closed forms."""

import numpy as np
import pytest
import torch

from intervalprop import load
from intervalprop.emulation import Kriging, Linear
from intervalprop.emulation.directions import Ridges, Tied
from intervalprop.emulation.greatest import Envelope
from tests.emulators import bounds, design, fit_of, fitted, tensor

SIZES = 1 + 0.5 * np.sin(np.arange(60) ** 2)


def assert_tight(model, lower, upper, true, width):
    found = bounds(model, lower, upper)
    slack = 1e-3 * (true[1] - true[0])
    assert found.lower.item() <= true[0] + slack
    assert found.upper.item() >= true[1] - slack
    assert (found.upper - found.lower).item() < width * (true[1] - true[0])
    return found


def assert_stored_whole(model, x, path):
    model.save(path / "model.ckpt")
    ours, theirs = (it.surrogate.predict(tensor(x)) for it in (model, load(path / "model.ckpt")))
    torch.testing.assert_close(ours, theirs)


@pytest.mark.parametrize(
    ("form", "parameters"),
    [
        (Tied(tensor([1, 0.5, 1.5]), tensor([1, -1, 0.3]), 0.7), 21),
        (Ridges(torch.tensor([[0, 0], [1, 0], [1, 1], [0, 2]])), 10),
        (Envelope(-1, torch.tensor([[0, 1, 1]]), torch.tensor([[0, 0, 0], [0, 2, 3]])), 7),
    ],
)
def test_a_forms_jacobian_is_that_of_differences(form, parameters):
    theta, u = tensor(design(1, parameters)[0] - 0.3), tensor(design(9, 3) - 0.5)
    steps = 1e-6 * torch.eye(parameters).double()
    differences = (form.values(theta + steps, u) - form.values(theta - steps, u)).T / 2e-6
    torch.testing.assert_close(form.linearised(theta, u)[1], differences, atol=1e-6, rtol=1e-5)


def test_the_least_of_two_loads_is_found_with_its_kink(tmp_path):
    x = 0.8 + 0.4 * design(30, 3)
    model = fitted(x, np.minimum(x[:, 0] / x[:, 1] ** 2, x[:, 1] * x[:, 2]))
    # The greatest is on the kink, where the second input is 1.
    found = assert_tight(model, [0.8] * 3, [1.2] * 3, (0.8 / 1.44, 1.2), 1.15)
    assert found.estimate_upper.item() == pytest.approx(1.2, abs=3e-3)
    assert_stored_whole(model, x * 1.01, tmp_path)


def test_springs_in_series_are_enclosed_at_their_corners(tmp_path):
    def stiffness(x):
        return 1 / (SIZES[:20] / x).sum(1)

    x = 0.7 + 0.6 * design(36, 20)
    model, ends = fitted(x, stiffness(x)), np.array([[0.7] * 20, [1.3] * 20])
    found = assert_tight(model, *ends, stiffness(ends), 1.5)
    estimate = [found.estimate_lower.item(), found.estimate_upper.item()]
    np.testing.assert_allclose(estimate, stiffness(ends), rtol=0.005)
    inner = (ends + 1) / 2
    assert_tight(model, *inner, stiffness(inner), 1.15)
    assert_stored_whole(model, ends, tmp_path)


def test_krigings_stated_error_holds_with_two_runs_an_input():
    def rss(x):
        return np.sqrt(x**2 @ SIZES[:16])

    new, ratios = 0.6 + 0.8 * design(500, 16, 9), []
    for x in (0.6 + 0.8 * design(32, 16, seed) for seed in range(3)):
        model = fitted(x, rss(x), candidates=[Kriging()])
        true = np.sqrt(np.mean((model.predict(new).ravel() - rss(new)) ** 2))
        ratios.append(true / fit_of(model).error)
    assert 0.4 < np.median(ratios) < 2


def test_a_stack_that_bends_along_a_second_direction():
    x, sizes = design(44, 12) / 5 - 0.1, SIZES[:6]
    model = fitted(x, x[:, :6] @ sizes + (x[:, 6:] @ sizes) ** 2)
    end = 0.1 * sizes.sum()
    assert_tight(model, [-0.1] * 12, [0.1] * 12, (-end, end + end**2), 1.05)


def test_three_inputs_that_matter_among_more_than_there_are_runs(tmp_path):
    x = 0.5 + design(36, 40)
    model = fitted(x, x[:, 3] * x[:, 20] ** 2 + np.sin(x[:, 31]))
    true = 0.125 + np.sin(0.5), 1.5**3 + np.sin(1.5)
    found = assert_tight(model, [0.5] * 40, [1.5] * 40, true, 1.2)
    assert not found.flags["poor_fit"].any()
    assert_stored_whole(model, design(3, 40, 1) + 0.5, tmp_path)


def test_the_order_of_the_columns_does_not_move_the_bounds():
    x, order = design(20, 3), [2, 0, 1]
    y, upper = np.sin(5 * x[:, 0] * x[:, 1]) + np.abs(x[:, 2] - 0.4), np.array([0.9, 0.6, 1])
    ours = bounds(fitted(x, y), [0] * 3, upper)
    theirs = bounds(fitted(x[:, order], y), [0] * 3, upper[order])
    np.testing.assert_allclose([ours.lower, ours.upper], [theirs.lower, theirs.upper], atol=1e-4)


def test_an_exact_model_has_an_allowance_past_its_runs_only():
    x = 1 + design(12, 2)
    model = fitted(x, x.sum(1), candidates=[Linear()])
    within, past = bounds(model, [1.5, 1.5]), bounds(model, [1.5, 3])
    assert (within.upper - within.lower).item() < 1e-6
    assert past.estimate_upper.item() == pytest.approx(4.5)
    assert 0.3 < past.upper.item() - 4.5 < 1.5
