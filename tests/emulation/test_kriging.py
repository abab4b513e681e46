import numpy as np
import pytest
import torch
from emulators import design, tensor
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from intervalprop.emulation.folds import folds
from intervalprop.emulation.likelihood import (
    Hyperparameters,
    ProductFamily,
    RadialFamily,
    negative_log_likelihood,
)
from intervalprop.emulation.linear import Ridge
from intervalprop.emulation.process import InducingPoints, Process

U = design(24, 3) - 0.5
Y = np.c_[np.sin(4 * U[:, 0]) + U[:, 1] * U[:, 2], U[:, 1] ** 2]
NEW = design(9, 3, seed=1) * 1.4 - 0.7
FAMILIES = [
    RadialFamily(1.5, warped=True, ridged=True),
    RadialFamily(np.inf, warped=True, scaled=True),
    ProductFamily(2.5, warped=True, ridged=True),
    ProductFamily(np.inf),
]
# A constant of this variance stands for the unknown mean in scikit-learn.
VAGUE = 1e5


def drawn(family):
    rng = np.random.default_rng(0)
    start = Hyperparameters.initial(U).of(family)._replace(sizes=np.array([-1.0, -6.0]))
    return Hyperparameters(*(part + 0.5 * rng.normal(size=len(part)) for part in start))


def process(family, u=U, y=Y[:, :1]):
    return Process(drawn(family).covariance(family), tensor([1]), tensor(u), tensor(y))


def peer(settings, smoothness):
    trend, nugget = np.exp(settings.sizes)
    matern = kernels.Matern(np.exp(-settings.rates), nu=smoothness)
    kernel = matern + trend * kernels.DotProduct(0) + VAGUE + kernels.WhiteKernel(nugget)
    return GaussianProcessRegressor(kernel, alpha=0, optimizer=None).fit(U, Y[:, 0])


@pytest.mark.filterwarnings("ignore:divide by zero")
@pytest.mark.parametrize("smoothness", [1.5, 2.5, np.inf])
def test_predictions_are_scikit_learns(smoothness):
    family = RadialFamily(smoothness)
    mean, deviation = peer(drawn(family), smoothness).predict(NEW, return_std=True)
    found = process(family).moments(tensor(NEW))
    np.testing.assert_allclose(found.mean[:, 0], mean, atol=1e-4)
    np.testing.assert_allclose(found.variance[:, 0].sqrt(), deviation, rtol=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_fitted_likelihood_is_that_of_the_stored_covariance(family):
    covariance = drawn(family).covariance(family)
    gram = covariance(tensor(U), tensor(U)).numpy() + float(covariance.nugget) * np.eye(len(U))
    np.testing.assert_allclose(covariance.variance(tensor(U)), gram.diagonal())
    # The restricted likelihood is that of the differences between runs.
    contrasts = np.eye(len(U))[1:] - np.eye(len(U))[0]
    inner, y = contrasts @ gram @ contrasts.T, contrasts @ Y[:, 0]
    expected = (len(y) * np.log(y @ np.linalg.solve(inner, y)) + np.linalg.slogdet(inner)[1]) / 2
    assert negative_log_likelihood(family, drawn(family), U, Y[:, :1])[0] == pytest.approx(expected)


@pytest.mark.parametrize("family", FAMILIES)
def test_slopes_by_hand_are_those_by_differences(family):
    ends = np.cumsum([len(part) for part in drawn(family)])[:-1]

    def cost(values):
        return negative_log_likelihood(family, Hyperparameters(*np.split(values, ends)), U, Y)

    at = np.concatenate(drawn(family))
    expected = approx_fprime(at, lambda values: cost(values)[0], 1e-6)
    np.testing.assert_allclose(np.concatenate(cost(at)[1]), expected, rtol=1e-3, atol=1e-3)
    assert torch.autograd.gradcheck(process(family).moments, tensor(NEW).requires_grad_())


def test_closed_form_checks_are_those_of_refitting():
    u = np.r_[U, U[:3] + 1e-4]
    u[:, 0] = np.round(u[:, 0] * 4) / 4
    y, found, family = np.r_[Y, Y[:3]][:, :1], folds(tensor(u), tensor(u), seed=0), FAMILIES[2]
    assert found.distinct == 24
    assert len(found.groups) == 3 + 3
    ridge = Ridge(tensor(u), tensor(y))
    kriging = found.of_smoother(process(family, u, y).solution.precision(), tensor(y))
    linear = found.of_smoother(ridge.precision(0.01), tensor(y))
    for checks in [*found.groups, torch.tensor([10])]:
        rows = found.rows[checks].numpy()
        rest, at = [np.delete(it, rows, axis=0) for it in (u, y)], tensor(u[rows])
        expected = process(family, *rest).moments(at)
        np.testing.assert_allclose(kriging.mean[checks], expected.mean, atol=1e-7)
        np.testing.assert_allclose(kriging.variance[checks], expected.variance, rtol=1e-6)
        expected = Ridge(*map(tensor, rest)).fitted(0.01).mean(at)
        np.testing.assert_allclose(linear.mean[checks], expected, atol=1e-9)


def test_inducing_points_at_all_runs_are_kriging_itself():
    exact = process(RadialFamily(2.5))
    sparse = InducingPoints(exact.covariance, exact.runs, exact.results, torch.arange(len(U)))
    np.testing.assert_allclose(
        sparse.fitted().mean(tensor(NEW)), exact.mean(tensor(NEW)), atol=1e-6
    )


def test_an_expected_run_leaves_the_mean_and_takes_the_variance():
    before = process(FAMILIES[0])
    after, at = before.expecting(tensor(NEW[:1])), tensor(NEW)
    np.testing.assert_allclose(after.mean(at), before.mean(at), atol=1e-9)
    assert after.moments(at).variance[0] < 2 * before.covariance.nugget
