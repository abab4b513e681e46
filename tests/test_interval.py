import math

import pytest
import torch
from support import interval

from intervalprop import InputError, Interval


def random_interval(*shape):
    ends = torch.randn(2, *shape, dtype=torch.float64)
    ends[torch.rand_like(ends) < 0.1] = 0
    return Interval(ends.amin(0), ends.amax(0))


def four_corners(a, b):
    corners = torch.stack([x * y for x in (a.lower, a.upper) for y in (b.lower, b.upper)])
    return Interval(corners.amin(0), corners.amax(0))


def assert_equal(a, b):
    torch.testing.assert_close((a.lower, a.upper), (b.lower, b.upper))


def test_product_equals_the_four_corner_definition():
    torch.manual_seed(0)
    a, b = random_interval(5000), random_interval(5000)
    assert_equal(a * b, four_corners(a, b))


@pytest.mark.parametrize("rows", [7, 30_000])
def test_matrix_product_is_the_sum_of_exact_products(rows):
    torch.manual_seed(1)
    a, b = random_interval(rows, 11), random_interval(11, 9)
    assert_equal(a @ b, four_corners(a[..., None], b).map(lambda end: end.sum(1)))
    exact = four_corners(a[..., None], Interval.point(b.lower))
    assert_equal(a @ b.lower, exact.map(lambda end: end.sum(1)))


def test_sum_and_difference():
    a, b = interval([1], [2]), interval([-3], [5])
    assert_equal(a + b, interval([-2], [7]))
    assert_equal(a - b, interval([-4], [5]))


@pytest.mark.parametrize(("lower", "upper"), [(math.nan, 1), (0, math.nan), (2, 1), (0, math.inf)])
def test_check_refuses_what_is_no_interval(lower, upper):
    with pytest.raises(InputError, match=r"index \[1\]"):
        interval([0, lower], [1, upper]).check()


def test_nan_is_never_contained_and_contains_nothing():
    assert not interval([0], [1]).contains(torch.tensor([math.nan]))
    assert not interval([math.nan], [1]).contains(torch.tensor([0.5]))
