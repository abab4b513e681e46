"""A network's allowance, with networks whose error is known."""

import json

import numpy as np
import pytest
import torch
from networks import POINTS, network
from support import TINY, cli, newest_run, refusal

import intervalprop
from intervalprop import Interval
from intervalprop.emulation.held_out import HeldOut
from intervalprop.runs.samples import Samples

pytestmark = pytest.mark.filterwarnings("ignore::intervalprop.BoundsWarning")


def boxes(count):
    centre = 100 + torch.randn(count, POINTS, dtype=torch.float64)
    return Interval.around(centre, torch.rand(count, 1, dtype=torch.float64))


def test_it_reaches_its_coverage_at_every_node_and_width():
    surrogate = network("ibp").surrogate

    def sample(count):
        own = surrogate.estimated(x := boxes(count))
        error = torch.linspace(0.01, 0.1, POINTS) + 0.01 * own.width
        return Samples(x, own + error * torch.randn_like(error), exact=False)

    val, new = sample(500), sample(4000)
    allowance = HeldOut.of(val, val, pointwise=False).allowance(surrogate, 0.95)
    enclosed = allowance.widen(surrogate.estimated(new.x)).contains(new.y).double()
    assert enclosed.mean() == pytest.approx(0.95, abs=0.01)
    by_width = enclosed[new.x.width[:, 0].argsort()].view(4, -1).mean(1)
    assert min(enclosed.mean(0).min(), by_width.min()) > 0.88


def test_runs_at_the_corners_of_boxes_show_that_learnt_bounds_are_too_narrow(monkeypatch):
    """The output is the input, and the network is right at every point but half as wide."""
    surrogate, points = network("naive").surrogate, Interval.point(boxes(100).centre)
    monkeypatch.setattr(
        surrogate, "estimated_at", lambda x, _: Interval.around(x.centre, x.radius / 2)
    )
    train, val, new = Samples(*[boxes(200)] * 2, False), Samples(points, points, True), boxes(500)
    allowance = HeldOut.of(val, train, pointwise=False).allowance(surrogate, 0.98)
    safe = allowance.widen(Interval.around(new.centre, new.radius / 2))
    assert safe.contains(new, 1e-9).double().mean() > 0.95
    assert (safe.width / new.width).median() < 1.3
    assert "no true range" in str(allowance)


def test_a_few_runs_are_extended_by_students_t():
    surrogate, x = network("search").surrogate, Interval.point(boxes(4).centre)
    y = Interval.point(surrogate.predict(x.lower).estimate + 0.5)
    val = Samples(x, y, exact=True)
    allowance = HeldOut.of(val, val, pointwise=True).allowance(surrogate, 0.98)
    np.testing.assert_allclose(allowance.floor, 0.5 * 3.747, rtol=1e-3)


def test_a_limit_within_the_allowance_is_undecided_on_both_sides():
    model, box = network("search"), ([99.0] * POINTS, [101.0] * POINTS)
    found = model.propagate(*box)
    own, safe = found.estimate_upper.max(), found.upper.max()
    limits = safe + 0.01, own + 0.01, own - 0.01, 2 * own - safe - 1
    verdicts = [intervalprop.check(model, *box, require=[f"u <= {it}"]).verdict for it in limits]
    assert np.concatenate(verdicts).tolist() == ["pass", "undecided", "undecided", "fail"]


def test_one_option_turns_it_off_and_the_usual_scores_stay(work, capsys):
    scores, found = [], []
    for option in ("", "--model.coverage 0"):
        cli(f"fit --config regression/naive {TINY} {option} -o model.ckpt")
        scores.append(json.loads((newest_run() / "metrics.json").read_text()))
        found.append(intervalprop.load("model.ckpt").propagate([0.2], [0.5]))
    assert {key: scores[0][key] for key in scores[1]} == scores[1]
    assert scores[0]["test/calibrated/enclosure_rate"] > 0.9 > scores[0]["test/enclosure_rate"]
    assert found[0].upper > found[0].estimate_upper == found[1].upper
    assert found[1].estimate_upper is None
    assert "below 1" in refusal("fit --config regression/naive --model.coverage 98", capsys)
