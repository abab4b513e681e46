import itertools

import numpy as np
import pytest
from scipy.optimize import minimize

from intervalprop import InputError
from intervalprop.problems import Darcy, Diffusion, Oscillator, Poisson, Regression, Simulator


def boxes(problem, count=3):
    return problem.sample_boxes(np.random.default_rng(0), count)


def test_poisson_converges_to_a_closed_form_at_second_order():
    errors = []
    for sensors in (19, 39, 79):
        problem = Poisson(sensors=sensors)
        u = np.sin(np.pi * problem.sensor_positions())
        errors.append(np.abs(problem.solve(u[None])[0] + 20 / np.pi**2 * u).max())
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize(
    "problem",
    [Poisson(sensors=8), Diffusion(cells=10, widths=(0.5, 3)), Darcy(sensors=6, refinements=2)],
    ids=lambda problem: problem.name,
)
def test_reference_bounds_are_the_range_over_all_corners_and_samples(problem):
    lower, upper = boxes(problem)
    corners = np.array(list(itertools.product([0, 1], repeat=lower.shape[1])))
    shares = np.vstack([corners, np.random.default_rng(1).random((500, lower.shape[1]))])
    for low, high, least, most in zip(lower, upper, *problem.bounds(lower, upper), strict=True):
        y = problem.solve(low + shares * (high - low))
        np.testing.assert_allclose([least, most], [y.min(0), y.max(0)], atol=1e-12)


def test_the_random_field_has_the_rbf_covariance():
    problem = Poisson(sensors=20)
    x, u = problem.sensor_positions(), problem.sample_points(np.random.default_rng(0), 40_000)
    np.testing.assert_allclose(np.cov(u.T), np.exp(-((x[:, None] - x) ** 2) / 0.02), atol=0.03)


def test_darcy_matches_converged_values():
    problem = Darcy()
    points = problem.coordinates()
    assert len(points) == 1037
    at = [np.abs(points - point).sum(1).argmin() for point in [(0.3, 0.2), (0.5, 0.6), (0.7, 0.1)]]
    zero, one = problem.solve(np.array([[0.0], [1.0]]).repeat(101, axis=1))[:, at]
    assert zero == pytest.approx([0.1146, 0.0893, 0.0896], abs=2e-3)
    assert one - zero == pytest.approx([0.6945, 0.8706, 0.7895], abs=2e-3)


def test_diffusion_solves_the_finite_volume_system():
    problem = Diffusion()
    k = problem.sample_points(np.random.default_rng(0), 1)
    difference = np.eye(64, 63) - np.eye(64, 63, k=-1)
    stiffness = 64**2 * difference.T @ (np.exp(k[0])[:, None] * difference)
    np.testing.assert_allclose(problem.solve(k)[0], np.linalg.solve(stiffness, np.full(63, 8.0)))


@pytest.mark.parametrize("node", [5, 40])
def test_diffusion_bounds_are_what_multi_start_optimisation_finds(node):
    problem, rng = Diffusion(), np.random.default_rng(2)
    lower, upper = boxes(problem, 1)
    limits = list(zip(lower[0], upper[0], strict=True))
    for sign, bound in zip((1, -1), problem.bounds(lower, upper), strict=True):

        def objective(k, sign=sign):
            return 1e3 * sign * problem.solve(k[None])[0, node]

        starts = rng.uniform(lower, upper, (3, 64))
        found = min(minimize(objective, start, bounds=limits).fun for start in starts)
        assert sign * found / 1e3 == pytest.approx(bound[0, node], rel=1e-4)


def test_oscillator_bounds_are_the_range_over_a_dense_grid():
    problem = Oscillator()
    lower, upper = boxes(problem)
    w = problem.coordinates().T
    for low, high, least, most in zip(lower, upper, *problem.bounds(lower, upper), strict=True):
        x = np.stack(np.meshgrid(*np.linspace(low, high, 30).T), axis=-1).reshape(-1, 3)
        m, c, k = x.T[..., None]
        y = np.log10(np.abs(1 / (k - m * w**2 + 1j * c * w)))
        np.testing.assert_allclose(problem.solve(x), y, atol=1e-12)
        np.testing.assert_allclose([least, most], [y.min(0), y.max(0)], atol=1e-3)


def test_regression_curves_and_noise():
    x = np.array([[0.5]])
    assert Regression().solve(x) == pytest.approx(np.exp(-0.5) + 1)
    assert Regression(curve="printed").solve(x) == pytest.approx(np.sin(1) * np.exp(-0.5) + 1)
    # The expected range of 100 normal values is 5.015 standard deviations.
    lower, upper = Regression().observe_bounds(np.random.default_rng(0), *[x.repeat(999, 0)] * 2)
    assert np.mean(upper - lower) == pytest.approx(5.015 * 0.025, rel=0.02)


@pytest.mark.parametrize(("result", "cause"), [([1, 2], "shape"), (np.nan, "NaN")])
def test_a_simulator_that_returns_nonsense_is_refused(result, cause):
    simulator = Simulator(function=lambda a: result, ranges={"a": (0, 1)}, outputs=["y"])
    with pytest.raises(InputError, match=cause):
        simulator.solve(np.zeros((1, 1)))
