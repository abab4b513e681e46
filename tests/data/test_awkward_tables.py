"""Data on which a careless surrogate gives bounds that are far too narrow."""

import numpy as np
import pandas as pd
import pytest
from support import cli, newest_run

import intervalprop
from intervalprop import BoundsWarning

A, B, C = np.random.default_rng(0).random((3, 400))
ONE_PASS = (
    "--model Naive --data.augmentation intervalprop.methods.SearchAugmentation "
    "--data.augmentation.steps 5 --data.augmentation.boxes 200"
)


def fitted(columns, options, epochs=15):
    if any(np.ndim(column) > 1 for column in columns.values()):
        np.savez(path := "a.npz", **columns)
    else:
        pd.DataFrame(columns).to_csv(path := "a.csv", index=False)
    cli(f"fit --config files/{options} --data.path {path} --trainer.max_epochs {epochs}")
    return intervalprop.load(newest_run() / "best.ckpt")


def test_a_small_clearance_between_two_large_sizes_is_seen(work):
    shaft, gap = 10 + 90 * A, 0.02 + 0.18 * B
    columns = {"shaft": shaft, "bore": shaft + gap, "load": 1 + C, "y": (1 + C) * gap}
    model = fitted(columns, "table --data.outputs y", epochs=20)
    bounds = model.propagate([50, 50.04, 1.5], [50, 50.18, 1.5])
    assert [bounds.estimate_lower.item(), bounds.estimate_upper.item()] == pytest.approx(
        [0.06, 0.27], abs=0.015
    )


@pytest.mark.parametrize("inputs", [{"a": A, "b": A, "c": C}, {"x": np.c_[A, A, C]}])
@pytest.mark.parametrize("method", ["", ONE_PASS], ids=["search", "one_pass"])
def test_a_box_that_breaks_an_exact_dependency_is_flagged(work, capsys, inputs, method):
    model = fitted(inputs | {"y": A + C}, f"table --data.outputs y {method}", epochs=1)
    assert "span 2 of their 3 directions" in capsys.readouterr().err
    with pytest.warns(BoundsWarning):
        bounds = model.propagate(
            [[0.3, 0.3, 0.5], [0.5, 0.5, 0.3]], [[0.7, 0.7, 0.5], [0.5, 0.5, 0.7]]
        )
    assert bounds.flags["unfamiliar"].tolist() == [True, False]


def test_the_width_follows_even_very_tight_tolerances(work):
    r = 5e-4 * C
    columns = {
        "a_lower": A - r,
        "a_upper": A + r,
        "b": B,
        "y_lower": A + B - r,
        "y_upper": A + B + r,
    }
    model, radii = (
        fitted(columns, "interval_table --data.outputs y", epochs=40),
        np.array([[1e-4, 0], [4e-4, 0]]),
    )
    bounds = model.propagate(0.5 - radii, 0.5 + radii)
    assert (bounds.estimate_upper - bounds.estimate_lower)[:, 0] == pytest.approx(
        [2e-4, 8e-4], rel=0.1
    )


def test_a_constant_output_is_exact_and_any_name_can_be_listed(work):
    columns = {"a": A, "1": 2e11, "on": 0.0, "s [MPa]": A}
    model = fitted(columns, "table --data.outputs '[1,on,s [MPa]]'", epochs=1)
    bounds = model.propagate([0.2], [0.8])
    assert model.outputs == ["1", "on", "s [MPa]"]
    assert bounds.lower[0, :2].tolist() == bounds.upper[0, :2].tolist() == [2e11, 0]


def test_a_model_trained_on_searched_boxes_still_knows_the_runs(work, capsys):
    fitted({"a": A, "y": A}, f"table --data.outputs y {ONE_PASS}", epochs=1)
    cli(f"calibrate {newest_run()}/best.ckpt a.csv -o new.ckpt")
    assert "320 of the 400 rows" in capsys.readouterr().err


def test_a_long_field_does_not_drown_the_width_of_a_scalar(work):
    field, r = A[:, None] * np.linspace(1, 2, 2000), 0.002 + 0.02 * C
    ends = {"k_lower": B - r, "k_upper": B + r, "y_lower": A + B - r, "y_upper": A + B + r}
    model = fitted({"f": field, **ends}, "interval_table --data.outputs y", epochs=20)
    centre, radii = np.append(0.5 * np.linspace(1, 2, 2000), 0.5), np.zeros((2, 2001))
    radii[:, -1] = [0.005, 0.02]
    bounds = model.propagate(centre - radii, centre + radii)
    assert (bounds.estimate_upper - bounds.estimate_lower)[:, 0] == pytest.approx(
        [0.01, 0.04], rel=0.15
    )


def test_a_large_fixed_profile_does_not_drown_what_the_inputs_do(work):
    def field(a, s):
        return 300 + 1000 * np.exp(-5 * s) + a * np.sin(np.pi * s)

    s = np.linspace(0, 1, 64)
    columns = {"a": A, "T": field(A[:, None], s)}
    model = fitted(columns, "field --data.outputs T --model.points_per_step 48", epochs=6)
    bounds = model.propagate([0.2], [0.7], certify=True)
    np.testing.assert_allclose(bounds.lower[0], field(0.2, s), atol=0.01)
    np.testing.assert_allclose(bounds.certified_upper[0], field(0.7, s), atol=0.02)
    between = np.array([0.004, s[20], 0.5, 0.91])
    bounds = model.propagate([0.2], [0.7], coordinates=between)
    np.testing.assert_allclose(bounds.upper[0], field(0.7, between), atol=0.05)
