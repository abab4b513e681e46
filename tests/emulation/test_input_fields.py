"""Smooth runs of a field, against the exact range `G c -+ |G| r` of a linear operator."""

import numpy as np
import pytest
import torch
from emulators import bounds, fit_of, fitted

import intervalprop
from intervalprop.backbones.grid import Grid
from intervalprop.emulation import Linear, convolution, fitting
from intervalprop.problems import Poisson, Reaction

N = 40
FIELDS = Poisson(sensors=N, length=0.25)
X = FIELDS.sample_points(np.random.default_rng(0), 80)
LAPLACIAN = (2 * np.eye(N) - np.eye(N, k=1) - np.eye(N, k=-1)) * (N + 1) ** 2
LOCAL = np.linalg.inv(np.eye(N) + 1e-3 * LAPLACIAN)


def model_of(matrix):
    return fitted(X, X @ matrix.T, field_input=True, candidates=[Linear()])


def judged(model, matrix, radius):
    """Whether all is enclosed, the widths over the true ones, and the flags."""
    centre = X[0] / 2
    found, true = bounds(model, centre - radius, centre + radius), np.abs(matrix) @ radius
    beyond = np.minimum(found.upper[0] - matrix @ centre, matrix @ centre - found.lower[0]) - true
    flags = {name for name, flag in found.flags.items() if flag.any()}
    return (beyond > -1e-3 * true.max()).all(), (found.upper - found.lower)[0] / (2 * true), flags


@pytest.mark.parametrize("matrix", [np.eye(N), -LOCAL, LOCAL * np.cos(np.arange(N))[:, None]])
def test_a_response_of_one_sign_has_no_ripples(matrix):
    enclosed, widths, flags = judged(model_of(matrix), matrix, np.full(N, 0.1))
    assert (enclosed, flags) == (True, set())
    assert widths.max() < 1.15


@pytest.mark.parametrize("kind", ["patch", "jagged"])
def test_rough_widths_are_still_enclosed(kind):
    radius = 0.2 * (abs(np.arange(N) - 20) < 2) if kind == "patch" else 0.2 * (np.arange(N) % 2)
    assert judged(model_of(LOCAL), LOCAL, radius + 1e-9)[0]


@pytest.mark.parametrize("wavenumber", [2, 5, 14, 23, 42, 58])
def test_a_wave_is_enclosed_or_flagged(wavenumber):
    matrix = np.linalg.inv(LAPLACIAN - wavenumber**2 * np.eye(N))
    enclosed, _, flags = judged(model_of(matrix), matrix, np.full(N, 0.1))
    assert enclosed or flags == {"unfamiliar"}
    assert not flags or wavenumber > 5


def test_the_flag_of_a_wave_names_its_cause_and_a_basis_lifts_it():
    model = model_of(np.linalg.inv(LAPLACIAN - 58**2 * np.eye(N)))
    with pytest.warns(intervalprop.BoundsWarning, match="does not fade"):
        model.propagate(X[:1] / 2 - 0.1, X[:1] / 2 + 0.1)
    assert not bounds(model, [0, 0], [0.2, 0.2], basis=X[:2]).flags["unfamiliar"].any()


def test_a_response_that_turns_back_is_searched():
    y = np.sin(1.5 * X @ LOCAL[20])
    model = fitted(X, y, field_input=True)
    assert not model.surrogate.content.channels[0].monotone
    assert bounds(model, np.full(N, 0.5), np.full(N, 1.6)).upper.item() >= 1


def test_the_share_of_unseen_shapes_is_what_the_bounds_have_beyond_an_exact_model(tmp_path):
    model_of(np.eye(N)).save(tmp_path / "model.ckpt")
    model, box = intervalprop.load(tmp_path / "model.ckpt"), (X[:1] / 2 - 0.1, X[:1] / 2 + 0.1)
    found = bounds(model, *box)
    expected = 1 - 0.2 / (found.upper - found.lower).mean()
    assert model.unseen_share(*box).item() == pytest.approx(expected, abs=2e-3)
    assert expected > 0.03


def test_a_grid_is_found_in_any_order_and_with_holes():
    cells = torch.randperm(20, generator=torch.Generator().manual_seed(0))[:17]
    mesh = torch.cartesian_prod(torch.tensor([0, 1, 3, 7.0]), torch.arange(5.0))[cells]
    grid = Grid.of([(), (17,)], mesh + 1e-6 * torch.rand(17, 2))
    assert (grid.shape, grid.cells.tolist()) == ([4, 5], cells.tolist())
    image = grid.image(x := torch.rand(2, 1, 18))
    assert grid.at_points(image)[:, 0].equal(x[:, 0, 1:])
    assert image[0, 1].count_nonzero() == 17
    assert Grid.of([(17,)], torch.rand(17, 2)) is Grid.of([(16,)], mesh) is None


def test_a_convolution_wins_where_the_response_is_local_and_not_linear(monkeypatch, tmp_path):
    tuning = convolution.CONVOLUTION
    monkeypatch.setattr(convolution, "CONVOLUTION", type(tuning)(steps=200, points_in_batch=512))
    monkeypatch.setattr(fitting, "_with_specialists", lambda it: [*it, convolution.Convolution()])
    problem = Reaction(grid=6, diffusivity=0.01)
    x = problem.sample_points(np.random.default_rng(0), 100)
    options = {"field_input": True, "points": problem.coordinates(), "candidates": [Linear()]}
    fitted(x, problem.solve(x), **options).save(tmp_path / "model.ckpt")
    model = intervalprop.load(tmp_path / "model.ckpt")
    assert fit_of(model).model.startswith("convolution")
    lower, upper = problem.bounds(*(box := (x[:1] / 2 - 0.3, x[:1] / 2 + 0.3)))
    found = bounds(model, *box)
    assert ((found.lower <= lower) & (upper <= found.upper)).all()
    assert np.median((found.estimate_upper - found.estimate_lower) / (upper - lower)) < 1.15
