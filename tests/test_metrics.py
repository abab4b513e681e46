import math

import pytest
import torch
from support import interval

from intervalprop import Interval
from intervalprop.metrics import PointPICP, interval_metrics, point_metrics

# Width ratios 2, 0.5 and -0.5, overlaps 1, 0.5 and 0, and one true interval of no width.
TRUE = interval([[0, 0], [0, 3]], [[1, 2], [2, 3]])
PREDICTED = interval([[-0.5, 1], [1, 3]], [[1.5, 2], [0, 4]])


def linex(*shortfalls):
    return sum(math.exp(3 * d) - 3 * d - 1 for d in shortfalls) / len(shortfalls)


def scores(predicted, true, field=False, size=1000):
    metrics = interval_metrics(field)
    for batch in zip(predicted.split(size), true.split(size), strict=True):
        metrics.update(*batch)
    return {name: value.item() for name, value in metrics.compute().items()}


def test_values_worked_out_by_hand():
    assert scores(PREDICTED, TRUE) == pytest.approx(
        {
            "rmse_lower": math.sqrt(2.25 / 4),
            "rmse_upper": math.sqrt(5.25 / 4),
            "linex_lower": linex(-0.5, 1, 1, 0),
            "linex_upper": linex(-0.5, 0, 2, -1),
            "pinaw": 2 / 3,
            "picp": 0.5,
            "cwc": 2 / 3 * (1 + math.exp(2.5)),
            "crossing_rate": 0.25,
            "enclosure_rate": 0.5,
            "zero_width_count": 1,
        }
    )


def test_cwc_of_a_field_is_averaged_over_functions():
    expected = (1.25 * (1 + math.exp(1.25)) - 0.5 * (1 + math.exp(5))) / 2
    assert scores(PREDICTED, TRUE, field=True)["cwc"] == pytest.approx(expected)


def test_a_perfect_cwc_is_two():
    assert scores(TRUE, TRUE)["cwc"] == 2


@pytest.mark.parametrize("field", [False, True])
@pytest.mark.parametrize("size", [1, 7])
def test_batching_changes_nothing(field, size):
    torch.manual_seed(0)
    predicted, true = (Interval.around(torch.randn(23, 5), torch.rand(23, 5)) for _ in range(2))
    whole = scores(predicted, true, field)
    assert scores(predicted, true, field, size) == pytest.approx(whole, rel=1e-12)


def test_linex_does_not_overflow_in_float32():
    predicted, true = Interval.point(torch.zeros(1)), Interval.point(torch.full((1,), 100.0))
    assert scores(predicted, true)["linex_upper"] == pytest.approx(math.exp(300))


def test_point_count_picp():
    assert PointPICP()(interval([0, 0, 0, 0], [1, 1, 1, 1]), torch.tensor([0, 0.5, 1, 2])) == 0.75


def test_point_errors_by_channel():
    true = Interval.point(torch.tensor([[3.0, 0, 0, 4]]))
    result = point_metrics(["a", "b"], field=True)(true + torch.tensor([1.0, 0, 1, 0]), true)
    expected = {"rmse/a": 1, "rmse/b": 0, "relative_l2": math.sqrt(2) / 5}
    assert {key: value.item() for key, value in result.items()} == pytest.approx(expected)
