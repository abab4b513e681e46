"""The gradients of bounds, against central differences."""

import numpy as np
import pytest
import torch
from emulators import design, fitted, tensor
from networks import KINDS, POINTS, network

from intervalprop import InputError
from intervalprop.emulation import Kriging, Linear
from intervalprop.problems import Reaction

pytestmark = pytest.mark.filterwarnings("ignore::intervalprop.BoundsWarning")


def assert_differentiable(model, lower, upper, step=1e-4, tolerance=1e-2, **options):
    """Along a random direction, for a random sum of each end and of each estimate."""
    torch.manual_seed(1)
    ends = torch.stack([tensor(lower), tensor(upper)]).requires_grad_()
    direction, found = torch.randn_like(ends), model.propagate(*ends, **options)
    above, below = (
        model.propagate(*(ends.detach() + it * direction), **options) for it in (step, -step)
    )
    for name in ("lower", "upper", "estimate_lower", "estimate_upper"):
        weights = torch.rand_like(value := getattr(found, name))
        slope = (torch.autograd.grad(value, ends, weights, retain_graph=True)[0] * direction).sum()
        difference = ((getattr(above, name) - getattr(below, name)) * weights).sum() / (2 * step)
        assert abs(difference) > 1e-3
        assert slope.item() == pytest.approx(difference.item(), rel=tolerance)


@pytest.mark.parametrize("kind", KINDS)
def test_a_network(kind):
    model, centre = network(kind), 99 + 2 * design(1, POINTS)
    model.surrogate.double()
    assert_differentiable(
        model, centre - 0.2, centre + 0.2, step=1e-5 if kind != "opt_prop" else 1e-2
    )


@pytest.mark.parametrize("kind", ["search", "crown"])
def test_a_network_on_a_basis_at_other_points(kind):
    model, basis = network(kind), np.vstack([np.ones(POINTS), design(2, POINTS)])
    model.surrogate.double()
    options = {"basis": basis, "coordinates": [[0.5, 0.5], [1.2, 2]]}
    assert_differentiable(model, [[99.0, -0.2, 0]], [[99.5, 0.2, 0.3]], **options)


@pytest.fixture(scope="module")
def hill():
    x = design(30, 2)
    return fitted(x, np.sin(3 * x[:, 0]) + x[:, 1] ** 2, candidates=[Kriging()])


def test_kriging_with_its_peak_inside_the_box(hill):
    assert_differentiable(hill, [[0.3, 0.2], [0.1, 0.1]], [[0.7, 0.6], [0.3, 0.9]])
    upper = tensor([[0.7, 0.6]]).requires_grad_()
    hill.propagate(tensor([[0.3, 0.2]]), upper).upper.backward()
    np.testing.assert_allclose(upper.grad, [[0, 1.2]], atol=0.01)


def test_a_monotone_field():
    problem = Reaction(grid=5, length=1.5, sd=0.02)
    x = problem.sample_points(np.random.default_rng(0), 20)
    model = fitted(x, problem.solve(x), field_input=True, candidates=[Linear()])
    assert model.surrogate.content.channels[0].monotone
    radius = 0.004 + 0.002 * design(1, 25)
    assert_differentiable(model, -radius, radius, step=1e-7)


def test_inputs_by_name_a_fixed_one_and_a_prediction(hill):
    b = torch.tensor(0.5, requires_grad=True)
    found = hill.propagate({"x0": 0.3, "x1": b}, {"x0": 0.4, "x1": b})
    assert torch.autograd.grad(found.upper, b)[0].item() == pytest.approx(1, abs=0.01)
    assert found.to_frame()["y_upper"].item() == found.upper.item()
    predicted = hill.predict({"x0": 0.3, "x1": b})
    assert torch.autograd.grad(predicted, b)[0].item() == pytest.approx(1, abs=0.01)
    with pytest.raises(InputError, match="For gradients"):
        hill.propagate({"x0": 0.3, "x1": [b, b + 0.1]})
    with torch.no_grad():
        assert not hill.propagate(torch.stack([b, b]), torch.stack([b, b])).upper.requires_grad
