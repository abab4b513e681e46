import numpy as np
import pandas as pd
import pytest
import torch
from support import cli, newest_run, refusal, write_arrays, write_runs

import intervalprop
from intervalprop.data import Field, Table

ROWS = np.arange(20.0)


def test_inputs_default_to_the_other_columns_and_splits_do_not_overlap(work):
    splits = Table(write_runs(work / "runs.csv", rows=50), outputs=["Z ", "y"]).splits
    assert (list(splits.schema.inputs), splits.schema.outputs) == (["a", "b", "fixed"], ["z", "y"])
    parts = [splits.train, splits.val, splits.test]
    assert list(map(len, parts)) == [40, 5, 5]
    assert len(torch.cat([part.x.lower[:, 0] for part in parts]).unique()) == 50


@pytest.mark.parametrize(
    ("columns", "config", "cause"),
    [
        ({"x": ROWS, "y_lower": ROWS, "y_upper": ROWS + 1}, "table", "files/interval_table.yaml"),
        ({"x": ROWS, "y": ROWS}, "interval_table", "files/table.yaml"),
        ({"x": ROWS, "y": ROWS}, "field", "files/table.yaml"),
        ({"x_lower": ROWS, "x_upper": ROWS + 1, "y": ROWS}, "interval_table", "y_lower"),
        ({"x": ROWS[:5], "y": ROWS[:5]}, "table", "too few rows"),
        ({"x": ROWS, "z": ROWS}, "table", "no column 'y'"),
        ({"y": ROWS}, "table", "no column left"),
        ({"x": np.where(ROWS == 3, np.inf, ROWS), "y": ROWS}, "table", "row 5"),
        ({"run": [f"r{i}" for i in ROWS], "x": ROWS, "y": ROWS}, "table", "--data.inputs"),
    ],
)
def test_a_bad_table_is_refused_before_a_run_exists(tmp_path, capsys, columns, config, cause):
    pd.DataFrame(columns).to_csv(path := tmp_path / "data.csv", index=False)
    options = f"--data.path {path} --data.outputs y --trainer.default_root_dir {tmp_path}/mlruns"
    message = refusal(f"fit --config files/{config} {options}", capsys)
    assert cause in message
    assert "data.csv" in message
    assert not (tmp_path / "mlruns").exists()


def test_fields_given_to_the_table_config_name_the_field_config(work, capsys):
    command = f"fit --config files/table --data.path {write_arrays('a.npz')} --data.outputs u"
    assert "files/field.yaml" in refusal(command, capsys)


@pytest.mark.parametrize(
    ("shape", "options", "points", "channels"),
    [
        ((3, 4), {}, (12, 2), 1),
        ((2, 3, 4), {"channel_axis": 1}, (12, 2), 2),
        ((6, 2), {"channel_axis": -1}, (6, 1), 2),
        ((6,), {"coordinates": "xyz"}, (6, 3), 1),
        ((6, 2), {"coordinates": "xyz"}, (6, 3), 2),
        ((2, 6), {"coordinates": "xyz", "channel_axis": 1}, (6, 3), 2),
    ],
)
def test_any_layout_is_flattened_and_restored(work, shape, options, points, channels):
    rng = np.random.default_rng(0)
    u, mesh = (
        rng.random((20, *shape)),
        {"xyz": rng.random((6, 3))} if "coordinates" in options else {},
    )
    np.savez("a.npz", index=ROWS, u=u, **mesh)
    splits = Field("a.npz", outputs="u", **options).splits
    schema, (x, y) = splits.schema, splits.train.arrays()
    assert (schema.coordinates.shape, len(schema.channels)) == (points, channels)
    np.testing.assert_array_equal(schema.shape_outputs(torch.tensor(y)), u[x[:, 0].astype(int)])
    if options.get("channel_axis") == 1:
        np.testing.assert_array_equal(y[0, 1::2], u[int(x[0, 0]), 1].ravel())


def test_a_mix_of_exact_and_interval_columns_trains(work):
    a, r, b = np.random.default_rng(0).random((3, 300))
    ends = {"a_lower": a - r, "a_upper": a + r, "y_lower": a - r + b, "y_upper": a + r + b}
    pd.DataFrame({"b": b, **ends}).to_excel("a.xlsx", index=False)
    cli(
        "fit --config files/interval_table --data.path a.xlsx --data.outputs y "
        "--trainer.max_epochs 8"
    )
    bounds = intervalprop.load(newest_run() / "best.ckpt").propagate([[0.5, 0.2]], [[0.5, 0.8]])
    assert [bounds.lower.item(), bounds.upper.item()] == pytest.approx([0.7, 1.3], abs=0.02)


def test_interval_fields_train_on_an_unstructured_mesh(work):
    rng = np.random.default_rng(0)
    (a, r), xy = rng.random((2, 200, 1)), rng.random((9, 2))
    ends = {"a_lower": a - r, "a_upper": a + r}
    np.savez("a.npz", **ends, u_lower=(a - r) * xy[:, 0], u_upper=(a + r) * xy[:, 0])
    pd.DataFrame(xy, columns=["x", "y"]).to_csv("mesh.csv", index=False)
    cli(
        "fit --config files/interval_field --data.path a.npz --data.outputs u "
        "--data.coordinates mesh.csv --trainer.max_epochs 5"
    )
    bounds = intervalprop.load(newest_run() / "best.ckpt").propagate([[0.1]], [[0.9]])
    np.testing.assert_allclose(
        [bounds.estimate_lower[0], bounds.estimate_upper[0]], [[0.1], [0.9]] * xy[:, 0], atol=0.03
    )


def test_a_run_number_among_the_default_inputs_is_warned_of(tmp_path, recwarn):
    pd.DataFrame({"run": ROWS + 1, "x": ROWS**2, "y": ROWS}).to_csv(tmp_path / "a.csv", index=False)
    Table(tmp_path / "a.csv", outputs="y", inputs=["run", "x"]).load()
    assert not recwarn
    with pytest.warns(intervalprop.BoundsWarning, match=r"'run' counts .* --data.inputs x"):
        Table(tmp_path / "a.csv", outputs="y").load()


def test_a_mark_of_failure_is_learnt_as_ever_but_warned_of(tmp_path):
    x = np.random.default_rng(0).uniform(1, 2, 40)
    y = np.where(np.isin(np.arange(40), [3, 17]), -999, x**2)
    pd.DataFrame({"x": x, "y": y}).to_csv(tmp_path / "a.csv", index=False)
    with pytest.warns(intervalprop.BoundsWarning, match=r"rows 5, 19: y is -999"):
        splits = Table(tmp_path / "a.csv", outputs="y").load()
    assert (
        sum(int((it.y.lower == -999).sum()) for it in (splits.train, splits.val, splits.test)) == 2
    )


def test_a_label_column_leads_with_the_inputs_to_list(tmp_path):
    pd.DataFrame({"case": "r", "x": ROWS, "y": ROWS}).to_csv(tmp_path / "a.csv", index=False)
    hint = r"a.csv: 'case' holds no numbers. If it is a label, .* --data.inputs x "
    with pytest.raises(intervalprop.InputError, match=hint):
        Table(tmp_path / "a.csv", outputs="y").load()
