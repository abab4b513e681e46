"""Tables on which a careless surrogate gives bounds that are far too narrow."""

import numpy as np
import pandas as pd
import pytest
from support import cli, newest_run

import intervalprop
from intervalprop import BoundsWarning

A, B, C = np.random.default_rng(0).random((3, 400))


def fitted(columns, options, epochs=15):
    pd.DataFrame(columns).to_csv("a.csv", index=False)
    cli(f"fit --config files/{options} --data.path a.csv --trainer.max_epochs {epochs}")
    return intervalprop.load(newest_run() / "best.ckpt")


def test_a_small_clearance_between_two_large_sizes_is_seen(work):
    shaft, gap = 10 + 90 * A, 0.02 + 0.18 * B
    columns = {"shaft": shaft, "bore": shaft + gap, "load": 1 + C, "y": (1 + C) * gap}
    model = fitted(columns, "table --data.outputs y", epochs=20)
    bounds = model.propagate([50, 50.04, 1.5], [50, 50.18, 1.5])
    assert [bounds.lower.item(), bounds.upper.item()] == pytest.approx([0.06, 0.27], abs=0.015)


def test_a_box_that_breaks_an_exact_dependency_is_flagged(work):
    model = fitted({"a": A, "b": A, "c": C, "y": A + C}, "table --data.outputs y", epochs=1)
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
    assert (bounds.upper - bounds.lower)[:, 0] == pytest.approx([2e-4, 8e-4], rel=0.1)


def test_a_constant_output_is_exact_and_any_name_can_be_listed(work):
    columns = {"a": A, "1": 2e11, "on": 0.0, "s [MPa]": A}
    model = fitted(columns, "table --data.outputs '[1,on,s [MPa]]'", epochs=1)
    bounds = model.propagate([0.2], [0.8])
    assert model.outputs == ["1", "on", "s [MPa]"]
    assert bounds.lower[0, :2].tolist() == bounds.upper[0, :2].tolist() == [2e11, 0]


def test_a_model_trained_on_searched_boxes_still_knows_the_runs(work, capsys):
    augmentation = "--data.augmentation intervalprop.methods.SearchAugmentation"
    augmentation += " --data.augmentation.steps 5"
    fitted({"a": A, "y": A}, f"table --data.outputs y --model Naive {augmentation}", epochs=1)
    cli(f"calibrate {newest_run()}/best.ckpt a.csv -o new.ckpt")
    assert "320 of the 400 rows" in capsys.readouterr().err
