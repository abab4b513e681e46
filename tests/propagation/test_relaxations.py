import pytest
import torch
from torch import nn

from intervalprop.errors import InputError
from intervalprop.interval import Interval
from intervalprop.propagation.crown.relaxations import relax


def intervals(dtype):
    """Every pair of awkward ends, and random intervals from very narrow to very wide."""
    torch.manual_seed(0)
    ends = [0, 1e-30, 1e-7, 1e-3, 0.5, 1.2784645, 2.39935, 2.39936, 5, 20, 100, 1e4]
    ends = torch.tensor(sorted({sign * end for end in ends for sign in (-1, 1)}), dtype=dtype)
    centre = 4 * torch.randn(3000, dtype=dtype)
    radius = 10 ** torch.empty_like(centre).uniform_(-8, 2)
    pairs = Interval(*torch.combinations(ends, with_replacement=True).T)
    return Interval.cat([pairs, Interval.around(centre, radius)])


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_the_lines_enclose_the_activation(any_activation, dtype):
    z = intervals(dtype)
    lines = relax(any_activation, z)
    z = z.to(torch.float64)
    across = z.lower + z.width * torch.linspace(0, 1, 301)[:, None]
    near_zero = torch.linspace(-12, 12, 301)[:, None].expand_as(across)
    x = torch.cat([across, near_zero]).clamp(z.lower, z.upper)
    rounding = 4 * torch.finfo(dtype).eps * (1 + z.upper.maximum(-z.lower))
    assert Interval(lines.lower(x), lines.upper(x)).contains(any_activation(x), rounding).all()


@pytest.mark.parametrize("activation", [nn.Tanh(), nn.SiLU()], ids=str)
def test_smooth_lines_are_close_to_the_best_possible(activation):
    torch.manual_seed(0)
    centre = 3 * torch.randn(500, dtype=torch.float64)
    radius = 10 ** torch.empty_like(centre).uniform_(-1, 1.3)
    # At the centre, no line can lie between the curve and a chord that passes over the centre.
    left = torch.linspace(1e-6, 1, 60, dtype=torch.float64)[:, None, None] * radius
    right = left.transpose(0, 1)
    chords = (right * activation(centre - left) + left * activation(centre + right)) / (
        left + right
    )
    best = chords.amax((0, 1)) - chords.amin((0, 1))
    lines = relax(activation, Interval.around(centre, radius))
    gap = lines.upper(centre) - lines.lower(centre)
    assert (gap <= 1.15 * best + 2e-3).all()
    assert gap.sum() <= 1.02 * best.sum()


def test_the_lines_meet_at_a_point(any_activation):
    x = torch.linspace(-30, 30, 601, dtype=torch.float64)
    lines = relax(any_activation, Interval.point(x))
    torch.testing.assert_close(lines.lower(x), any_activation(x), rtol=0, atol=1e-13)
    torch.testing.assert_close(lines.upper(x), any_activation(x), rtol=0, atol=1e-13)


def test_gradients_are_finite(any_activation):
    z = intervals(torch.float32).map(lambda end: end.requires_grad_())
    lines = relax(any_activation, z)
    area = (lines.upper(z.centre) - lines.lower(z.centre)).sum()
    assert all(grad.isfinite().all() for grad in torch.autograd.grad(area, (z.lower, z.upper)))


@pytest.mark.parametrize("activation", [nn.GELU(), nn.LeakyReLU(2.0)], ids=str)
def test_other_activations_are_refused(activation):
    with pytest.raises(InputError, match=type(activation).__name__):
        relax(activation, Interval.point(torch.zeros(1)))
