import itertools

import numpy as np
import pandas as pd
import pytest
import torch
from support import cli, refusal

import intervalprop
from intervalprop import BoundsWarning, InputError, basis_from_length, basis_from_points
from intervalprop.propagation import CROWN, IBP

WEIGHTS = np.linspace(-1, 1, 21) / 21
MODES = basis_from_length(np.linspace(0, 1, 21), 0.5)


@pytest.mark.parametrize("size", [3, 21])
def test_boxes_may_bound_the_coefficients_or_the_sensors_of_a_field(loaded, given, size):
    given(loaded)
    ends = np.full((1, size), 0.5), np.full((1, size), 1.5)
    np.savez("boxes.npz", q_lower=ends[0], q_upper=ends[1], k_lower=[0.1], k_upper=[0.2])
    cli("basis model.ckpt --length 0.5 -o modes.csv")
    cli(
        'propagate model.ckpt boxes.npz --basis modes.csv -o out.csv --drivers --require "tilt < 1"'
    )
    out, reach = pd.read_csv("out.csv").iloc[0], np.abs(MODES @ WEIGHTS).sum() / 2
    assert [out["tilt_lower"], out["tilt_upper"]] == pytest.approx(
        [0.1 - reach, 0.2 + reach], abs=1e-4
    )
    assert out["tilt_driver_k"] == pytest.approx(0.1 / (0.1 + 2 * reach), abs=1e-3)
    assert out["verdict"] == "pass"
    assert reach < 0.8 * np.abs(WEIGHTS).sum() / 2


def test_modes_come_from_control_points_or_from_runs_too(loaded, given, capsys):
    given(loaded, positions_csv="x\n" + "\n".join(map(str, range(21))))
    cli("basis model.ckpt --points 3 --positions positions.csv -o points.npz")
    assert np.load("points.npz")["q"][:, ::10] == pytest.approx(np.eye(3))
    np.savez("runs.npz", q=(q := np.random.default_rng(0).normal(size=(9, 3)) @ MODES))
    cli("basis model.ckpt --runs runs.npz -o runs_modes.npz")
    basis = np.load("runs_modes.npz")["q"]
    assert q @ np.linalg.pinv(basis) @ basis == pytest.approx(q)

    np.savez("boxes.npz", q_lower=np.zeros((1, 21)), q_upper=np.ones((1, 21)), k=[0])
    command = "propagate model.ckpt boxes.npz -o out.csv --basis"
    assert "bound the coefficients instead" in refusal(f"{command} runs_modes.npz", capsys)
    assert "one of --length" in refusal("basis model.ckpt -o modes.csv", capsys)


@pytest.mark.parametrize("engine", [CROWN(), IBP()])
def test_outer_bounds_enclose_dense_samples_of_the_modes(trained, engine):
    model = intervalprop.load(trained("field") / "best.ckpt", engine=engine)
    basis, steps = np.array([[1.0, 0.5], [0.1, -0.3]]), np.linspace(0, 1, 15)
    x = np.array(list(itertools.product(0.3 + 0.4 * steps, -0.2 + 0.4 * steps))) @ basis
    bounds = model.propagate([0.3, -0.2], [0.7, 0.2], basis=basis)
    y = model.propagate(x, x).lower
    assert (bounds.lower - 1e-4 <= y).all()
    assert (y <= bounds.upper + 1e-4).all()


def test_a_model_of_other_boxes_flags_a_basis_and_one_that_cannot_take_it_says_so(trained):
    crown, naive = (intervalprop.load(trained(it) / "best.ckpt") for it in ("crown", "naive"))
    basis = basis_from_points(torch.linspace(0, 1, 100), 6)
    with pytest.warns(BoundsWarning):
        found = intervalprop.check(crown, [-0.1] * 6, [0.1] * 6, "g <= 1e9", basis=basis)
    assert found.verdict[0] == "undecided"
    with pytest.raises(InputError, match="cannot take a basis"):
        naive.propagate([0.2], [0.3], basis=[[1.0]])
