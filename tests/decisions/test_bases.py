import numpy as np
import pytest

from intervalprop import InputError, basis_from_length, basis_from_points, basis_from_runs

LINE = np.linspace(2, 4, 101)
CLOUD = np.random.default_rng(0).uniform(0, [3, 1], (300, 2))


@pytest.mark.parametrize("positions", [LINE, CLOUD])
def test_bumps_keep_a_field_within_the_range_of_its_coefficients(positions):
    basis = basis_from_length(positions, 0.5)
    assert basis.min() >= 0
    assert basis.sum(0) == pytest.approx(1)


def test_a_field_takes_about_a_correlation_length_to_cross_its_range():
    basis = basis_from_length(LINE, 0.4)
    steepest = np.abs(np.diff(basis)).sum(0).max() / (LINE[1] - LINE[0])
    assert len(basis) == 6
    assert 2 / steepest == pytest.approx(0.4, rel=0.1)


def test_a_coefficient_is_the_value_at_its_control_point():
    assert basis_from_points(CLOUD, 6).sum(0) == pytest.approx(1)
    assert basis_from_points(LINE, LINE[[0, 30, 100]])[:, [0, 30, 100]] == pytest.approx(np.eye(3))


def test_modes_from_runs_span_their_fields_and_no_more():
    shapes = np.stack([np.ones(101), np.sin(5 * LINE), (LINE - 3) ** 2])
    fields = np.random.default_rng(0).normal([500, 0, 0], [1, 5, 1], (20, 3)) @ shapes
    basis = basis_from_runs(fields)
    assert len(basis) == 3
    assert fields @ np.linalg.pinv(basis) @ basis == pytest.approx(fields)
    with pytest.raises(InputError, match="span 3 shapes, not 4"):
        basis_from_runs(fields, 4)


@pytest.mark.parametrize(
    ("make", "advice"),
    [
        (lambda: basis_from_length(LINE, 0), "positive number"),
        (lambda: basis_from_length(LINE, 0.001), "stay independent"),
        (lambda: basis_from_points(LINE, 200), "more than the 101 sensors"),
        (lambda: basis_from_points(LINE, [2, 2, 3]), "coincide"),
        (lambda: basis_from_points(CLOUD, [1, 2]), "2 coordinates each"),
    ],
)
def test_it_refuses_modes_that_make_no_sense(make, advice):
    with pytest.raises(InputError, match=advice):
        make()
