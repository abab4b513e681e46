import itertools

import numpy as np
import pytest
from emulators import bounds, design, fitted, flags, tensor
from support import cli, newest_run

import intervalprop
from intervalprop.emulation import Linear
from intervalprop.interval import Interval


def plane(x, **options):
    return fitted(x, x.sum(1), candidates=[Linear()], **options)


def with_hole(inputs):
    x = design(200, inputs)
    return x[np.linalg.norm(x[:, :2] - 0.5, axis=1) > 0.3][:90]


ALONG = design(40, 3)
DESIGNS = {
    "correlated": (ALONG @ [[1, 1, 0], [0, 0.02, 0], [0, 0, 1]], [0.2, 0.7, 0.5], [0.5, 0.51, 0.5]),
    "a hole": (with_hole(2), [0.5, 0.5], [0.1, 0.1]),
    "a hole in two of five inputs": (with_hole(5), [0.5] * 5, [0.1] * 5),
    "two clusters": (
        ALONG * [0.2, 1, 1] + (ALONG[:, 1:2] * 99 % 1 > 0.5) * [0.8, 0, 0],
        [0.5] * 3,
        [0.1, 0.5, 0.5],
    ),
    "one at a time": (
        np.concatenate([0.5 + step * np.eye(3) for step in (-0.5, -0.25, 0, 0.25, 0.5)]),
        [0.8, 0.8, 0.5],
        [0.8, 0.5, 0.5],
    ),
    "two levels": (np.array(list(itertools.product([0.0, 1], repeat=3))), [0.5, 0, 0], [0, 0, 0]),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_a_box_in_a_gap_is_unfamiliar(name):
    x, gap, covered = map(np.array, DESIGNS[name])
    model = plane(x)
    assert "unfamiliar" in flags(model, gap, gap + 0.002)
    assert "unfamiliar" in flags(model, x.min(0), x.max(0))
    assert flags(model, covered, covered + 0.002) == set()


@pytest.mark.parametrize("inputs", [1, 2, 4, 12])
@pytest.mark.parametrize("scale", [lambda x: x, lambda x: 1000**x])
def test_a_latin_hypercube_covers_its_whole_domain(inputs, scale):
    model, lower = plane(scale(design(max(20, 10 * inputs), inputs))), 0.7 * design(200, inputs, 1)
    assert flags(model, scale(np.zeros(inputs)), scale(np.ones(inputs))) == set()
    assert bounds(model, scale(lower), scale(lower + 0.3)).flags["unfamiliar"].mean() < 0.03
    assert "outside_range" in flags(model, scale(lower[0]), scale(np.full(inputs, 1.2)))


def test_a_grid_ends_at_its_last_level():
    model = plane(np.array(list(itertools.product([0, 0.5, 1], repeat=3))))
    assert flags(model, [0.2] * 3, [0.3, 1, 1]) == set()
    assert flags(model, [0.2] * 3, [0.3, 1, 1.01]) == {"outside_range"}


def test_nothing_in_a_known_domain_is_flagged():
    model = plane(with_hole(2), domain=Interval(tensor([-1, 0]), tensor([1, 1])))
    assert flags(model, [-1, 0], [1, 1]) == set()


def test_a_box_near_a_failed_run_is_flagged():
    x = design(40, 2)
    model = plane(x[1:], failed=tensor(x[:1]))
    assert "near_failure" in flags(model, x[0] + 0.001, x[0] + 0.2)
    assert "near_failure" not in flags(model, x[1], x[1])


def test_a_run_that_nothing_predicts_marks_its_surroundings():
    x = design(400, 2)
    model = fitted(x, x.sum(1) + 2 * (np.arange(400) == 0), candidates=[Linear()])
    assert "poor_fit" in flags(model, x[0] - 0.01, x[0] + 0.01)
    assert "poor_fit" not in flags(model, x[1], x[1])


def test_a_field_of_a_new_shape_is_unfamiliar():
    waves = np.sin(np.arange(1, 6)[:, None] * np.linspace(0.3, 2.9, 30))
    x = (design(40, 4) - 0.5) @ waves[:4]
    model = plane(x, field_input=True)
    assert flags(model, 0.2 * waves[0] - 0.05, 0.2 * waves[0] + 0.05) == set()
    assert "unfamiliar" in flags(model, 0.2 * waves[4], 0.2 * waves[4])
    known, new = (bounds(model, [-0.2] * 2, [0.2] * 2, basis=waves[it]) for it in ([0, 1], [0, 4]))
    assert (known.flags["unfamiliar"].item(), new.flags["unfamiliar"].item()) == (False, True)


@pytest.mark.parametrize(("copies", "poor"), [(1, False), (10, True)])
def test_a_network_from_a_config_has_these_flags_too(work, copies, poor):
    x, gap, covered = map(np.array, DESIGNS["correlated"])
    np.savez("runs.npz", x=x.repeat(copies, axis=0), y=x.sum(1).repeat(copies))
    options = "--data.path runs.npz --data.outputs y --trainer.max_epochs 3 --trainer.logger false"
    cli(f"fit --config files/table {options}")
    model = intervalprop.load(newest_run() / "best.ckpt")
    assert "unfamiliar" in flags(model, gap, gap)
    assert flags(model, covered, covered) == ({"poor_fit"} if poor else set())


@pytest.mark.parametrize(
    ("runs", "whole", "untried"),
    [
        ([[0, 0], [1, 0], [0, 1]], {"categories": {"x1": ["a", "b"], "x2": ["a", "b"]}}, [1, 1]),
        ([[0, 0], [2, 0]], {"categories": {"x1": ["a", "b", "c"]}}, [1, 0]),
        ([[0, 0], [10, 0]], {"integers": ["x1"]}, [1, 0]),
        ([[0, 0], [10, 0]], {}, [1.6, 0]),
    ],
)
def test_values_that_no_run_had_are_unfamiliar(runs, whole, untried):
    model = plane(np.c_[design(24, 1), np.resize(runs, (24, 2))], whole=whole)
    assert "unfamiliar" in flags(model, [0.4, *untried], [0.6, *untried])
    assert flags(model, [0.4, *runs[1]], [0.6, *runs[1]]) == set()


def test_a_failed_run_of_an_input_field_flags_only_its_surroundings():
    x = design(30, 12)
    model = plane(x[1:], field_input=True, failed=tensor(x[:1]))
    assert ["near_failure" in flags(model, it, it) for it in x[:2]] == [True, False]
