import itertools

import numpy as np
import pytest
import torch
from emulators import bounds, design, fit_of, fitted, tensor

import intervalprop
from intervalprop import InputError
from intervalprop.emulation import Kriging, emulate, reduction
from intervalprop.model import checkpoint as checkpoints
from intervalprop.model.inference import Model
from intervalprop.propagation import GradientSearch
from intervalprop.propagation.climbing import pattern
from intervalprop.questions.schema import Schema

NODES = np.linspace(0, 1, 5000)


def spot(x, nodes=NODES):
    """Each node is hottest when the spot is on it, which is inside the box for many."""
    return (1 + x[:, :1]) * np.exp(-((nodes - x[:, 1:]) ** 2) / 0.2) - 0.5


def grid(lower, upper, steps):
    return np.array(list(itertools.product(*np.linspace(lower, upper, steps).T)))


@pytest.fixture(scope="module")
def field():
    x = design(25, 2)
    return fitted(x, spot(x))


@pytest.fixture(scope="module")
def bumpy():
    x = design(22, 2)
    return fitted(x, np.sin(7 * x[:, 0]) * np.cos(4 * x[:, 1]))


@pytest.mark.parametrize("box", [([0, 0], [1, 1]), ([0.1, 0.5], [0.4, 0.9]), ([0.3, 0], [0.3, 1])])
def test_the_search_reaches_what_a_fine_grid_does(bumpy, box):
    found = bounds(bumpy, *box, worst_case=True)
    estimate, lower, upper = bumpy.surrogate.predict(tensor(grid(*box, 150)))
    expected = [estimate.min(), estimate.max(), lower.min(), upper.max()]
    ours = [found.estimate_lower, found.estimate_upper, found.lower, found.upper]
    np.testing.assert_allclose(np.ravel(ours), expected, atol=2e-3)
    assert found.estimate_lower < found.inner_lower < float(upper.min()) + 0.1
    assert found.estimate_upper > found.inner_upper > float(lower.max()) - 0.1
    assert bounds(bumpy, found.upper_at[0]).upper == pytest.approx(found.upper)


def test_a_box_gets_the_same_bounds_whatever_it_comes_with(bumpy):
    lower, upper = (
        np.array([[0, 0], [0.2, 0.2], [0.5, 0.5]]),
        np.array([[1, 1], [0.4, 0.3], [0.5, 0.5]]),
    )
    alone = [bounds(bumpy, *box).upper[0] for box in zip(lower, upper, strict=True)]
    np.testing.assert_allclose(bounds(bumpy, lower, upper).upper, alone, atol=1e-8)


def test_every_node_of_a_large_field_is_enclosed(field):
    box = [0.1, 0.2], [0.9, 0.8]
    found, true = bounds(field, *box), spot(grid(*box, 2))
    nearest = NODES.clip(0.2, 0.8)
    top = 1.9 * np.exp(-((NODES - nearest) ** 2) / 0.2) - 0.5
    np.testing.assert_allclose(found.estimate_upper[0], top, atol=2e-3)
    np.testing.assert_allclose(found.estimate_lower[0], true.min(0), atol=2e-3)
    assert np.mean((found.upper[0] >= top) & (found.lower[0] <= true.min(0))) > 0.99
    assert np.mean(found.upper - found.lower) < 1.02 * np.mean(top - true.min(0))


def test_a_field_is_bounded_between_its_nodes():
    x, between = design(25, 2), np.array([0.03, 0.51, 0.9])
    model = fitted(x, spot(x, np.linspace(0, 1, 13)))
    found = bounds(model, [0.5, 0.4], coordinates=between[:, None])
    true = spot(np.array([[0.5, 0.4]]), between)
    np.testing.assert_allclose(found.estimate_upper, true, atol=0.01)
    assert ((found.lower <= true) & (true <= found.upper)).all()


def test_what_the_modes_leave_out_is_allowed_for(monkeypatch):
    monkeypatch.setattr(reduction, "MOST_MODES", 2)
    x, new = design(25, 2), design(50, 2, seed=1)
    model = fitted(x, spot(x, NODES[::100]))
    found, true = bounds(model, new), spot(new, NODES[::100])
    assert np.std(found.estimate_upper - true) > 0.03
    assert np.mean((found.lower <= true) & (true <= found.upper)) > 0.97


def test_modes_of_rounding_noise_do_not_spoil_the_real_ones():
    x, nodes = 1 + design(20, 2), np.linspace(0, 1, 60)
    exact = np.outer(x[:, 0] / x[:, 1] ** 3, nodes**2) + np.outer(x[:, 0] / x[:, 1], nodes)
    assert fit_of(fitted(x, np.vectorize(lambda it: float(f"{it:.5g}"))(exact))).relative < 1e-3


def test_a_linear_operator_on_a_field_is_bounded_exactly():
    rng = np.random.default_rng(0)
    operator, x = rng.normal(size=(30, 20)), rng.normal(size=(40, 30))
    found = bounds(fitted(x, x @ operator, field_input=True), x[0] - 0.1, x[0] + 0.1)
    np.testing.assert_allclose(found.upper[0], x[0] @ operator + 0.1 * abs(operator).sum(0))


def test_a_basis_ties_inputs_together(bumpy):
    found = bounds(bumpy, [0.1], [0.9], basis=[[1, 1]], worst_case=True)
    line = np.linspace(0.1, 0.9, 2000)[:, None].repeat(2, axis=1)
    assert found.estimate_upper.item() == pytest.approx(
        bounds(bumpy, line).estimate_upper.max(), abs=1e-4
    )
    assert found.upper_at[0, 0, 0] == found.upper_at[0, 0, 1]


def test_worst_cases_of_integers_and_categories_can_be_run():
    def sag(x):
        return x[:, 0] + (x[:, 1] - 2.4) ** 2 + np.array([0, 3, -1])[x[:, 2].astype(int)]

    x = design(45, 3)
    x[:, 1:] = np.floor(x[:, 1:] * [5, 3]) + np.array([1, 0])
    model = fitted(x, sag(x), whole={"integers": ["x1"], "categories": {"x2": ["a", "b", "c"]}})
    found = bounds(model, [0.2, 0.5, 0], [0.8, 4.5, 2], worst_case=True)
    np.testing.assert_allclose(found.lower_at[0, 0], [0.2, 2, 2])
    np.testing.assert_allclose(found.upper_at[0, 0], [0.8, 4, 1])
    assert (found.lower.item(), found.upper.item()) == pytest.approx((-0.64, 6.36), abs=0.02)


def test_a_checkpoint_gives_the_same_bounds_in_any_mode(field, tmp_path):
    checkpoints.write(checkpoints.of(field.surrogate), tmp_path / "model.ckpt")
    model, box = intervalprop.load(tmp_path / "model.ckpt"), ([0.1, 0.2], [0.3, 0.3])
    model.surrogate.half()
    with torch.inference_mode():
        np.testing.assert_array_equal(bounds(model, *box).upper, bounds(field, *box).upper)
    assert model.surrogate.fits == field.surrogate.fits
    with pytest.raises(InputError, match="takes no engine"):
        intervalprop.load(tmp_path / "model.ckpt", engine=GradientSearch())
    with pytest.raises(InputError, match="leave --certify out"):
        bounds(model, *box, certify=True)


@pytest.mark.parametrize(
    ("shape", "at"),
    [(lambda x, s: s - 0.45 + 0.03 * (x[:, 1:] - 1.5), 0.455), (lambda x, s: s**2 * (3 - s), 0.01)],
)
def test_a_field_that_comes_near_zero_is_bounded_between_its_nodes(shape, at):
    def deflection(x, s):
        return x[:, :1] / x[:, 1:] ** 3 * shape(x, s)

    x, box = 1 + design(30, 2), ([1.1, 1.1], [1.9, 1.9])
    found = bounds(fitted(x, deflection(x, np.linspace(0, 1, 11))), *box, coordinates=[[at]])
    true = deflection(grid(*box, 50), at)
    assert true.min() - 0.1 < found.lower.item() <= true.min()
    assert true.max() <= found.upper.item() < true.max() + 0.1


def test_a_poorly_known_field_has_no_point_beyond_the_bounds_of_its_box():
    x, nodes = design(24, 4), np.linspace(0, 1, 12)
    model = fitted(
        x, np.sin(3 * x[:, :1] * nodes + 4 * x[:, 1:2]) * x[:, 2:3] + np.cos(5 * x[:, 3:] * nodes)
    )
    whole, points = (
        bounds(model, [0.1] * 4, [0.9] * 4),
        bounds(model, grid([0.1] * 4, [0.9] * 4, 7)),
    )
    assert (points.upper <= whole.upper + 0.01 * (whole.upper - whole.lower)).all()


@pytest.mark.parametrize("order", [1, -1])
def test_unseen_shapes_are_allowed_for_in_each_input_field(order):
    rng, sensors = np.random.default_rng(0), np.linspace(0, 1, 20)
    waves = np.cos(np.pi * np.arange(4)[:, None] * sensors)
    fields, weights = rng.normal(size=(2, 30, 4)) @ waves, np.exp(-20 * (sensors - 0.3) ** 2)
    schema = Schema({"a": (20,), "b": (20,)}, ["y"], (), None, torch.zeros(1, 0))
    x = np.hstack(fields[::order])
    found = bounds(
        Model(emulate(schema, tensor(x), tensor(fields[0] @ weights)[:, None])),
        x[0] - 0.05,
        x[0] + 0.05,
    )
    assert found.upper.item() >= (fields[0, 0] + 0.05) @ weights
    assert found.upper.item() > found.estimate_upper.item() + 0.01


@pytest.fixture(scope="module")
def wavy():
    a, b, c, d = (x := design(150, 4)).T
    y = np.sin(14 * (1 + a)) * np.cos(11 * (1 + b)) + 0.3 * c + 0.2 * d
    return fitted(x, y, candidates=[Kriging()])


@pytest.mark.filterwarnings("ignore::intervalprop.BoundsWarning")
def test_a_box_with_many_peaks_holds_the_models_own_values(wavy):
    model, rng = wavy, np.random.default_rng(0)
    lower = rng.uniform(0.02, 0.4, (20, 4))
    found = bounds(model, lower, lower + 0.55)
    unit = rng.uniform(-0.2, 1.2, (1000, 4)).clip(0, 1)
    own = np.array([model.predict(it + 0.55 * unit) for it in lower])
    assert (found.estimate_lower <= own.min(1) + 2e-3).all()
    assert (found.estimate_upper >= own.max(1) - 2e-3).all()


@pytest.mark.parametrize(("inputs", "groups", "samples"), [(2, 2, 32), (4, 2, 32), (6, 8, 128)])
def test_the_samples_of_a_box_hold_every_corner_once(inputs, groups, samples):
    points = pattern(inputs, groups, samples)
    corners = sorted(map(tuple, points[(points.abs() == 1).all(1)].tolist()))
    assert corners == list(itertools.product([-1, 1], repeat=inputs))


def test_a_high_corner_does_not_hide_a_higher_peak(wavy):
    lower, upper = np.array([0.16, 0.1, 0.3, 0.21]), np.array([0.69, 0.97, 0.87, 0.97])
    found = bounds(wavy, lower, upper)
    assert found.upper.item() == pytest.approx(1 + 0.3 * 0.87 + 0.2 * 0.97, abs=0.015)
