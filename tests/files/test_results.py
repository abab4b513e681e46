"""One result file per run, as tables and arrays."""

import numpy as np
import pandas as pd
import pytest

from intervalprop.errors import InputError
from intervalprop.files.results import read_results
from intervalprop.questions.schema import Schema

X = np.linspace(0, 1, 21)


def field(run, x, y=0):
    return (1 + run) * np.sin(2 * x) + y * y


@pytest.fixture
def saved(tmp_path):
    def save(tables, shuffle=False):
        paths = [tmp_path / f"{run}.csv" for run in range(len(tables))]
        for run, (path, table) in enumerate(zip(paths, tables, strict=True)):
            table = pd.DataFrame(table)
            table = table.sample(frac=1, random_state=run) if shuffle else table
            table.to_csv(path, index=False)
        return paths

    return save


def assert_field(results, runs, tolerance=1e-12):
    expected = [field(run, *results.mesh.points.T) for run in runs]
    np.testing.assert_allclose(results.values[..., 0], expected, atol=tolerance)


@pytest.mark.parametrize(
    "place", [{"node": X * 20 + 1, "x": X}, {"X Location (m)": X}, {"Points:0": X}, {"s": X}]
)
def test_rows_are_matched_whatever_their_order(saved, place):
    place = {name: values.round(9) for name, values in place.items()}
    results = read_results(saved([place | {"w": field(r, X)} for r in range(4)], True), ["w"])
    np.testing.assert_allclose(results.mesh.points[:, 0], X)
    assert_field(results, range(4), 1e-8)


def test_node_numbers_alone_place_the_rows(saved):
    nodes = np.arange(21) * 10 + 5
    paths = saved([{"Node Label": nodes, "w": field(run, X)} for run in range(3)], True)
    results = read_results(paths, ["w"])
    assert results.mesh.points[:, 0].tolist() == nodes.tolist()
    np.testing.assert_allclose(results.values[..., 0], [field(run, X) for run in range(3)])


def test_positions_overrule_numbers_that_were_dealt_anew(saved):
    numbers = [np.random.default_rng(run).permutation(21) for run in range(3)]
    paths = saved([{"node": n, "x": X, "w": field(run, X)} for run, n in enumerate(numbers)])
    assert_field(read_results(paths, ["w"]), range(3))


@pytest.mark.parametrize("numbered", [True, False])
def test_nodes_that_move_with_the_inputs_are_followed(saved, numbered):
    number = {"node": np.arange(21)} if numbered else {}
    paths = saved([number | {"x": X * (1 + r), "w": field(r, X)} for r in range(3)], True)
    results = read_results(paths, ["w"])
    np.testing.assert_allclose(results.values[..., 0], [field(run, X) for run in range(3)])
    assert "move from run to run" in results.notes[0]


def test_rows_without_a_place_are_refused(saved):
    with pytest.raises(InputError, match="no column says which point"):
        read_results(saved([{"w": X}] * 3), ["w"])


def test_one_row_holds_scalars(saved):
    results = read_results(saved([{"sag": [run], "peak": [2 * run]} for run in (1, 2)]), ["peak"])
    schema = Schema.of_results({"load": ()}, results)
    assert results.values.tolist() == [[[2]], [[4]]]
    assert (schema.is_field, schema.shape, schema.outputs) == (False, (), ["peak"])


def test_runs_that_failed_are_left_out_with_their_reasons(saved):
    tables = [{"node": np.arange(21), "x": X, "w": field(run, X)} for run in range(9)]
    tables[0] = pd.DataFrame(tables[0]).sample(15, random_state=0)
    tables[3]["w"][7] = np.nan
    paths = saved(tables)
    paths[1].unlink()
    paths[4].write_text("")
    paths[5].write_text("Segmentation fault\n")
    results = read_results([*paths, None], ["w"])
    assert list(results.failed) == [0, 1, 3, 4, 5, 9]
    assert "only 15 of the 21" in results.failed[0]
    assert "does not exist" in results.failed[1]
    assert_field(results, [2, 6, 7, 8])


def test_a_wrong_name_is_an_error_and_not_a_list_of_failures(saved):
    paths = saved([{"x": X, "w": X}] * 3)
    paths[0].unlink()
    with pytest.raises(InputError, match="no column 'sag'"):
        read_results(paths, ["sag"])


def test_histories_with_their_own_steps_meet_in_time(saved):
    times = [np.linspace(0, 1, steps) ** 1.2 for steps in (30, 41, 35, 30)]
    times[2] = times[2][:20]
    times[3] = np.r_[times[3][:20], times[3][15:]]
    tables = [
        {"Time Step": np.arange(len(t)), "w": field(run, t), "flow-time": t}
        for run, t in enumerate(times)
    ]
    tables[3]["w"][15:20] = 99
    results = read_results(saved(tables), ["w"])
    assert (results.mesh.names, len(results.mesh)) == (["flow-time"], 41)
    assert "ends at flow-time" in results.failed[2]
    assert_field(results, [0, 1, 3], 1e-4)


def test_a_peak_needs_no_places_but_a_whole_table(saved):
    tables = [{"w": field(run, X[: 5 if run == 1 else None])} for run in range(4)]
    results = read_results(saved(tables, shuffle=True), ["max(w)"])
    np.testing.assert_allclose(results.values.ravel(), [field(r, X).max() for r in (0, 2, 3)])
    assert "after row 5, not 21" in results.failed[1]


def test_rows_of_several_probes_are_not_taken_for_restarts(saved):
    paths = saved([{"time": X.repeat(2), "probe": ["a", "b"] * 21, "w": [5, 1] * 21}] * 3)
    assert read_results(paths, ["max(w)"]).values.ravel().tolist() == [5] * 3
    with pytest.raises(InputError, match="no column says which point"):
        read_results(paths, ["w"])


def scattered(run, count, width=1.0):
    x, y = np.random.default_rng(run).random((2, count)) * [[width], [1]]
    return {"node": np.arange(count), "x": x, "y": y, "w": field(run, x, y)}


@pytest.mark.parametrize("counts", [(900, 1200, 1000), (900, 900, 900)])
def test_meshes_that_differ_are_interpolated_onto_the_finest(saved, counts):
    results = read_results(saved([scattered(*it) for it in enumerate(counts)]), ["w"])
    assert len(results.mesh) == max(counts)
    assert "interpolated" in results.notes[1]
    assert_field(results, range(3), 5e-3)


def test_a_mesh_of_another_region_is_refused_by_name(saved):
    paths = saved([scattered(0, 500), scattered(1, 450, width=0.5), scattered(2, 480)])
    with pytest.raises(InputError, match=r"1\.csv has another mesh"):
        read_results(paths, ["w"])


def test_units_must_agree_between_runs(saved):
    paths = saved([{"x (mm)": X, "w": X}, {"x (m)": X, "w": X}])
    with pytest.raises(InputError, match="is in mm in"):
        read_results(paths, ["w"])


def test_held_out_runs_are_read_onto_a_trained_mesh(saved):
    paths = saved([{"y": 0 * X, "x": X, "w": field(run, X)} for run in range(4)], True)
    schema = Schema.of_results({"load": ()}, read_results(paths[:2], ["w"]))
    assert schema.coordinate_names == ["x"]
    assert_field(read_results(paths[2:], ["w"], onto=schema.mesh), [2, 3])


def test_arrays_keep_their_grid(tmp_path):
    values = np.random.default_rng(0).random((3, 4, 5))
    for run, array in enumerate(values):
        np.savez(tmp_path / f"{run}.npz", T=array)
    results = read_results(sorted(tmp_path.iterdir()), ["T"])
    assert Schema.of_results({"load": ()}, results).shape == (4, 5)
    np.testing.assert_array_equal(results.values.reshape(3, 4, 5), values)
