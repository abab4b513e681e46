import itertools
import sys

import numpy as np
import pytest
from emulators import bounds, design, fit_of, fitted, flags, tensor

from intervalprop import InputError, Interval, Model
from intervalprop.emulation import Kriging, Linear, Network


def wavy(x):
    return np.sin(5 * x[:, 0]) * (1 + x[:, 1]) - x[:, 1] ** 2


def held(model, function, x):
    """The error at new points, and the share of them inside their bounds."""
    found, y = bounds(model, x), function(x)[:, None]
    inside = (found.lower <= y) & (y <= found.upper)
    return np.sqrt(np.mean((found.estimate_lower - y) ** 2)), inside.mean()


def test_a_plane_needs_two_runs_more_than_inputs():
    x = design(6, 4)
    model = fitted(x, x @ [1, -2, 3, 0.5] + 7)
    found = bounds(model, [0.3] * 4, [0.7] * 4)
    assert fit_of(model).model == "linear"
    assert (found.lower.item(), found.upper.item()) == pytest.approx((6.95, 9.55))
    assert not found.flags["poor_fit"].any()


def test_so_few_runs_of_a_curve_are_a_poor_fit():
    x = design(4, 2)
    assert fit_of(fitted(x, wavy(x))).poor


def test_a_power_law_is_found_exactly():
    x = 1 + design(12, 3)
    model = fitted(x, -4e9 * x[:, 0] * x[:, 1] ** 3 / x[:, 2] ** 2)
    found = bounds(model, [1.2] * 3, [1.5] * 3)
    assert fit_of(model).model == "linear on the logarithm of the inputs and output"
    assert found.lower.item() == pytest.approx(-4e9 * 1.5**4 / 1.2**2)


def test_a_rate_over_many_decades_is_right_at_its_small_end():
    x = [300, 1] + design(40, 2) * [400, 1]
    found = bounds(fitted(x, 1e7 * x[:, 1] * np.exp(-9000 / x[:, 0])), [350, 1.2], [400, 1.5])
    assert found.lower.item() == pytest.approx(1.2e7 * np.exp(-9000 / 350), rel=0.01)
    assert found.upper.item() == pytest.approx(1.5e7 * np.exp(-9000 / 400), rel=0.01)


def test_a_box_may_reach_zero_where_the_model_takes_logarithms():
    x = 1 + design(12, 2)
    found = bounds(fitted(x, x[:, 0] * x[:, 1] ** 2), [-1, 0], [2, 2])
    assert 0 <= found.lower.item() < 0.01
    assert found.upper.item() == pytest.approx(8)
    assert found.flags["outside_range"].all()


@pytest.mark.parametrize(
    "function",
    [
        wavy,
        lambda x: np.abs(x[:, 0] - 0.7 * x[:, 1] - 0.1) + x[:, 1],
        lambda x: np.tanh(20 * (x[:, 0] + x[:, 1] - 1)),
    ],
)
def test_new_runs_lie_within_their_bounds(function):
    x = design(30, 2)
    error, inside = held(fitted(x, function(x)), function, design(400, 2, seed=1))
    assert error < 0.03
    assert inside > 0.97


def test_the_allowance_grows_away_from_the_runs_and_with_caution():
    x = design(14, 2)
    at = np.array([x[0], [1, 1], [1.5, 1.5]])
    none, usual, double = (bounds(fitted(x, wavy(x), caution=it), at) for it in (0, 3, 6))
    allowance = (usual.upper - usual.estimate_upper)[:, 0]
    assert 100 * allowance[0] < allowance[1] < allowance[2] / 2
    np.testing.assert_allclose((double.upper - double.estimate_upper)[:, 0], 2 * allowance)
    np.testing.assert_allclose(none.upper, usual.estimate_upper, atol=1e-12)


def test_noise_is_measured_and_allowed_for():
    x, rng = design(80, 2), np.random.default_rng(0)

    def scattered(x):
        return wavy(x) + rng.normal(0, 0.05, len(x))

    model = fitted(x, scattered(x))
    assert fit_of(model).error == pytest.approx(0.055, rel=0.25)
    assert held(model, wavy, design(200, 2, seed=1))[0] < 0.04
    assert held(model, scattered, design(200, 2, seed=1))[1] > 0.98


@pytest.mark.parametrize("jitter", [0, 1e-5, 1e-4])
def test_repeats_do_not_flatter_the_error(jitter):
    """From 1e-4 they begin to show slopes, and rounding decides whether the fit is poor."""

    def rough(x):
        return np.sin(11 * x[:, 0]) * np.cos(9 * x[:, 1])

    x = np.repeat(design(12, 2), 10, axis=0) + jitter * design(120, 2)
    model = fitted(x, rough(x))
    error, enclosed = held(model, rough, design(300, 2, 1))
    assert fit_of(model).error == pytest.approx(error, rel=0.6)
    assert enclosed > 0.98
    found = flags(model, [0.4, 0.4], [0.5, 0.5])
    assert "poor_fit" in found or (jitter == 1e-4 and "unfamiliar" in found)


def test_a_grid_does_not_flatter_the_error():
    def additive(x):
        return np.sin(9 * x[:, 0]) + np.cos(8 * x[:, 1])

    x = np.stack(np.meshgrid(*[np.linspace(0, 1, 5)] * 2), axis=-1).reshape(-1, 2)
    model = fitted(x, additive(x))
    error, inside = held(model, additive, design(300, 2, seed=1))
    assert fit_of(model).error > error
    assert inside > 0.95


@pytest.mark.parametrize(
    ("runs", "candidate", "kind"),
    [(300, Network((24, 24), 200), "network"), (2100, Kriging(), "kriging")],
)
def test_models_without_a_variance_get_a_measured_one(runs, candidate, kind):
    x = design(runs, 2)
    model = fitted(x, wavy(x), candidates=[Linear(), candidate])
    error, inside = held(model, wavy, design(500, 2, seed=1))
    assert fit_of(model).model.startswith(kind)
    assert error < 0.2 * wavy(x).std()
    assert inside > 0.97
    near, far = (bounds(model, [0.5, it]) for it in (0.5, 2))
    assert far.upper - far.lower > 10 * (near.upper - near.lower)


def test_no_time_goes_to_a_candidate_that_cannot_win(monkeypatch):
    monkeypatch.setattr("intervalprop.emulation.network.SOAP", None)
    x = design(30, 2)
    assert fit_of(fitted(x, wavy(x))).model.startswith("kriging")
    monkeypatch.setattr("intervalprop.emulation.kriging.maximise", None)
    assert fit_of(fitted(x, x.sum(1))).model == "linear"


def test_a_fit_goes_on_from_an_earlier_one():
    x = design(32, 2)
    earlier = fitted(x[:30], wavy(x[:30])).surrogate
    assert held(fitted(x, wavy(x), previous=earlier), wavy, design(99, 2, seed=1))[0] < 1e-3


def test_a_few_more_runs_keep_the_hyperparameters_unless_one_surprises(monkeypatch):
    x = design(41, 2)
    y = wavy(x)
    earlier = fitted(x[:40], y[:40], candidates=[Kriging()]).surrogate
    monkeypatch.setattr("intervalprop.emulation.kriging.maximise", None)
    later = fitted(x, y, candidates=[Kriging()], previous=earlier).surrogate
    misses = [abs(float(it.predict(tensor(x[40:])).estimate) - y[40]) for it in (earlier, later)]
    assert misses[1] < misses[0] / 2
    y[40] += y.std()
    with pytest.raises(TypeError, match="not callable"):
        fitted(x, y, candidates=[Kriging()], previous=earlier)


def test_a_search_is_recalled_only_for_its_own_box_and_model():
    x = design(12, 2)
    model, fresh = (fitted(x, wavy(x), candidates=[Kriging()]) for _ in range(2))
    box = Interval(tensor([[0.1, 0.1]]), tensor([[0.9, 0.9]]))
    at = model.surrogate.extremes(box).safe_at[0, :, 0]
    pairs = [(model, fresh), [Model(it.surrogate.expecting(at)) for it in (model, fresh)]]
    for pair, upper in itertools.product(pairs, (0.9, 0.2)):
        ours, theirs = (bounds(it, [[0.1, 0.1]], [[upper, upper]]) for it in pair)
        assert (ours.lower, ours.upper) == (theirs.lower, theirs.upper)


@pytest.mark.parametrize("value", [0, 2.5e-20])
def test_a_constant_output_and_a_constant_input(value):
    x = np.c_[design(8, 1), np.full(8, 3.0)]
    model = fitted(x, np.full(8, value))
    found = bounds(model, [0.3, 3], [0.6, 3])
    assert (found.lower.item(), found.upper.item()) == pytest.approx((value, value), abs=1e-30)
    assert flags(model, [0.3, 3], [0.6, 3]) == set()
    assert flags(model, [0.3, 3], [0.6, 3.1]) == {"outside_range"}


@pytest.mark.parametrize(
    ("x", "y", "options", "cause"),
    [
        ([[0], [1], [1]], [0, 1, 1], {}, "at least 3 runs with different inputs, but there are 2"),
        ([[0], [1], [2]], [0, np.nan, 1], {}, "finite"),
        ([[0], [1], [2]], [0, 1, 2], {"caution": -1}, "caution"),
        ([[0], [1], [2]], [0, 1, 2], {"candidates": []}, "candidates"),
    ],
)
def test_what_cannot_be_fitted_is_refused(x, y, options, cause):
    with pytest.raises(InputError, match=cause):
        fitted(np.array(x), np.array(y), **options)


@pytest.mark.parametrize(
    ("levels", "function"),
    [
        ((5, 5, 5), lambda x: np.sin(3 * x[:, 0]) * x[:, 1] + abs(x[:, 2] - 0.42)),
        ((5, 5, 6), lambda x: x[:, 0] * x[:, 1] + np.maximum(x[:, 2] - 0.7, 0)),
    ],
)
def test_a_kink_between_the_levels_of_a_grid_is_allowed_for(levels, function):
    x = np.stack(np.meshgrid(*(np.linspace(0, 1, it) for it in levels)), axis=-1).reshape(-1, 3)
    assert held(fitted(x, function(x)), function, design(300, 3, seed=1))[1] > 0.9


def test_thousands_of_repeats_count_as_few_runs(monkeypatch):
    for module in ("folds", "kriging", "linear", "fitting"):
        monkeypatch.setattr(sys.modules[f"intervalprop.emulation.{module}"], "EVERY_RUN", 100)

    def kinked(x):
        return x[:, 0] + 0.5 * np.maximum(x.sum(1) - 1.2, 0)

    x = design(12, 2).repeat(10, axis=0)
    model = fitted(x, kinked(x) + np.random.default_rng(0).normal(0, 1e-3, len(x)))
    assert held(model, kinked, design(300, 2, seed=1))[1] > 0.95


def test_a_dense_sweep_is_no_repeat():
    x = np.c_[np.tile(np.linspace(0, 1, 70), 3), np.arange(3).repeat(70), np.zeros(210)]
    x[:, 2] = x[:, 0] ** 2
    assert not fit_of(fitted(x, x.sum(1) + 0.01 * x[:, 0] ** 3, candidates=[Linear()])).poor


def test_a_distance_is_found_through_its_square_and_is_never_negative():
    x = design(30, 3) - 0.5
    model = fitted(x, np.hypot(x[:, 0] - x[:, 1], x[:, 2]))
    found = bounds(model, [[-0.3] * 3, [0.2, -0.3, 0.1]], [[0.3] * 3, [0.3, -0.2, 0.2]])
    assert fit_of(model).model == "kriging on the square of the output"
    true = [[0, np.hypot(0.4, 0.1)], [np.hypot(0.6, 0.3), np.hypot(0.6, 0.2)]]
    np.testing.assert_allclose([found.lower[:, 0], found.upper[:, 0]], true, atol=2e-3)
    assert found.lower[0, 0] == 0


@pytest.mark.parametrize("scatter", [0, 0.01])
def test_a_margin_that_no_run_took_below_zero_is_not_mirrored(scatter):
    def margin(x):
        return 2.2 - x[:, 0] - x[:, 1] * x[:, 2] - 0.5 * x[:, 2] ** 2

    x = design(40, 3)
    x = x[margin(x) > 0.05]
    model = fitted(x, margin(x) + np.random.default_rng(0).normal(0, scatter, len(x)))
    assert bounds(model, [0.5] * 3, [1] * 3).lower.item() < -0.29
