import math

import pytest
import torch
from support import interval

from intervalprop.losses import BoundLoss, Linex, MidpointLoss

TRUE = interval([0.0], [1.0])


def test_bound_loss_adds_both_errors_and_the_crossing_penalty():
    assert BoundLoss(crossing_weight=10)(interval([0.75], [0.25]), TRUE) == 2 * 0.75**2 + 10 * 0.25


def test_midpoint_loss_penalises_the_width():
    assert MidpointLoss(width_weight=0.5)(interval([0.0], [4.0]), TRUE) == 1.5**2 + 0.5 * 16


@pytest.mark.parametrize("narrow", [interval([0.5], [1.0]), interval([0.0], [0.5])])
def test_linex_charges_the_narrow_side_exponentially(narrow):
    assert BoundLoss(Linex())(narrow, TRUE).item() == pytest.approx(math.exp(1.5) - 2.5)


def test_linex_charges_the_wide_side_linearly():
    loss = BoundLoss(Linex())(interval([-0.5], [1.0]), TRUE)
    assert loss.item() == pytest.approx(math.exp(-1.5) + 0.5)


def test_linex_keeps_a_finite_gradient_where_exp_overflows():
    shortfall = torch.tensor([1e6], requires_grad=True)
    Linex()(shortfall).backward()
    assert shortfall.grad.item() == pytest.approx(3 * math.expm1(5))
