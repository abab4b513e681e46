import math

import pytest
import torch
from support import interval

from intervalprop import InputError, Interval
from intervalprop.model.calibration import conformal_margin, conformal_rank


@pytest.mark.parametrize("scope", ["point", "field"])
@pytest.mark.parametrize("coverage", [0.9, 0.95])
def test_mean_enclosure_over_200_splits_is_the_theory(scope, coverage):
    torch.manual_seed(0)
    true = Interval.around(torch.randn(600, 12), torch.rand(600, 12))
    predicted = true + 0.1 * torch.randn(600, 12) * torch.linspace(0.2, 2, 12)
    rates, held = [], 100
    for _ in range(200):
        known, new = torch.randperm(600).split([held, 600 - held])
        margin = conformal_margin(predicted[known], true[known], coverage, scope, torch.ones(12))
        inside = predicted[new].contains(true[new], margin)
        rates.append((inside.all(1) if scope == "field" else inside).double().mean())
    std, mean = torch.std_mean(torch.stack(rates))
    theory = math.ceil((held + 1) * coverage) / (held + 1)
    assert abs(mean - theory) < 3.5 * std / math.sqrt(200)


def test_bounds_that_already_enclose_are_not_narrowed():
    wide, true = interval([[-9]] * 20, [[9]] * 20), interval([[0]] * 20, [[1]] * 20)
    assert conformal_margin(wide, true, 0.9, "point", torch.ones(1)).tolist() == [0]


@pytest.mark.parametrize(("coverage", "needed"), [(0.9, 9), (0.95, 19), (0.99, 99), (0.7, 3)])
def test_too_few_samples_names_the_number_needed(coverage, needed):
    assert conformal_rank(needed, coverage) == needed
    with pytest.raises(InputError, match=f"at least {needed} "):
        conformal_rank(needed - 1, coverage)
