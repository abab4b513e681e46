"""Runs in a DataFrame or a mapping are read as the same runs in a file are."""

import copy
import re
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from support import PROJECT

from intervalprop import InputError
from intervalprop.runs.reading import read_runs, read_runs_as
from intervalprop.studies.evidence import read_earlier
from intervalprop.studies.settings import Settings

CASES = Path(__file__).parent / "cases" / "runs"
SHELF = PROJECT / "examples" / "shelf" / "runs.csv"
CLEAN = pd.read_csv(CASES / "clean.csv", float_precision="round_trip")
N = len(CLEAN)
POINTS = np.linspace(0, 2, 7) ** 2
FIELD = CLEAN["sag"].to_numpy()[:, None] * np.sin(POINTS + 1)


def assert_same(runs, other):
    for name in ("inputs", "outputs", "shape", "units", "categories", "constants", "integers"):
        assert getattr(runs.schema, name) == getattr(other.schema, name), name
    assert torch.equal(runs.schema.coordinates, other.schema.coordinates)
    assert runs.samples.digest() == other.samples.digest()
    assert torch.equal(runs.failed, other.failed)
    assert runs.notes[:2] == other.notes[:2]


def assert_clean(runs, rows=slice(None)):
    assert list(runs.schema.inputs) == ["load", "span"]
    np.testing.assert_array_equal(np.hstack(runs.samples.arrays()), CLEAN.to_numpy()[rows])


@pytest.mark.parametrize(
    "path", [SHELF, *(CASES / f"{it}.csv" for it in ("failed", "numbered", "sentinel"))]
)
@pytest.mark.parametrize(
    "form", [pd.DataFrame.copy, pd.DataFrame.convert_dtypes, dict, lambda it: it.to_dict("list")]
)
def test_a_table_gives_the_runs_of_its_file(path, form, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = pd.read_csv(path, float_precision="round_trip")
    before = frame.copy()
    runs, filed = read_runs(form(frame), "sag"), read_runs(path, "sag")
    assert_same(runs, filed)
    assert runs.notes[2:3] == filed.notes[2:3]
    assert read_runs_as(form(frame), filed.schema).samples.digest() == filed.samples.digest()
    pd.testing.assert_frame_equal(frame, before)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (CLEAN.to_csv(), {}),
        (CLEAN.assign(flag=np.arange(N) % 3 == 0).to_csv(index=False), {}),
        (CLEAN.assign(converged=np.arange(N) != 4).to_csv(index=False), {}),
        (CLEAN.to_csv(index=False).replace("\n", ",\n"), {}),
        (CLEAN.to_csv(index=False).replace("\n", "\nkN,m,mm\n", 1), {}),
        (CLEAN.to_csv(index=False).replace("\n", "\n[kN],,[mm]\n", 1), {"header": [0, 1]}),
        (CLEAN.to_csv(index_label="run") + "Total,1,2,3\n", {}),
        (CLEAN.to_csv(index=False), {"index_col": ["load", "span"]}),
        (CLEAN.to_csv(index_label="run"), {"index_col": "run"}),
        (CLEAN.assign(at=pd.date_range("2025-03-01", periods=N)).to_csv(), {"parse_dates": ["at"]}),
    ],
    ids=range(10),
)
def test_headers_indices_and_kinds_of_column(text, options, tmp_path):
    (path := tmp_path / "runs.csv").write_text(text)
    frame = pd.read_csv(path, float_precision="round_trip", **options)
    assert_same(read_runs(frame, "sag"), read_runs(path, "sag"))


@pytest.mark.parametrize("gap", [None, np.nan, pd.NA, np.inf, "diverged"])
def test_a_run_without_a_result_failed_and_goes_by_its_index(gap):
    frame = CLEAN.astype(object).set_axis(np.arange(N) * 10)
    frame.loc[30, "sag"] = gap
    runs = read_runs(frame, "sag")
    assert_clean(runs, np.arange(N) != 3)
    assert runs.failed.tolist() == [CLEAN.iloc[3, :2].tolist()]
    assert runs.notes[-1].startswith("  row 30: sag is")


def test_a_categorical_of_numbers_is_a_category():
    frame = CLEAN.assign(grade=pd.Categorical([235, 355] * (N // 2)))
    for inputs in (None, ["load", "grade"]):
        runs = read_runs(frame, "sag", inputs)
        assert runs.schema.categories == {"grade": ["235", "355"]}
        assert runs.samples.x.lower[:3, -1].tolist() == [0, 1, 0]


def test_labels_need_not_be_text():
    runs = read_runs(pd.DataFrame(CLEAN.to_numpy()), 2, inputs=pd.Index([0, 1]))
    assert (list(runs.schema.inputs), runs.schema.outputs) == (["0", "1"], ["2"])
    np.testing.assert_array_equal(np.hstack(runs.samples.arrays()), CLEAN)


def test_a_mapping_takes_tensors_decimals_and_lone_values():
    runs = read_runs(
        {
            "load": torch.tensor(CLEAN["load"], requires_grad=True),
            "span": tuple(map(Decimal, CLEAN["span"])),
            "depth": 300,
            "sag": np.ma.masked_array(CLEAN["sag"], np.arange(N) == 2),
        },
        ["sag"],
    )
    assert_clean(runs, np.arange(N) != 2)
    assert runs.schema.constants == {"depth": 300}


@pytest.mark.parametrize("coordinates", ["x", POINTS, list(POINTS), torch.tensor(POINTS)[:, None]])
@pytest.mark.parametrize("form", [np.array, torch.tensor, np.ndarray.tolist, list])
def test_fields_give_the_runs_of_an_array_file(coordinates, form, tmp_path):
    arrays = {"p": CLEAN[["load", "span"]].to_numpy(), "u": FIELD, "x": POINTS}
    np.savez(tmp_path / "runs.npz", **arrays)
    data = {name: form(values) for name, values in arrays.items()}
    before = copy.deepcopy(data["u"])
    runs = read_runs(data, "u", coordinates=coordinates)
    assert_same(runs, read_runs(tmp_path / "runs.npz", "u"))
    runs.samples.y.lower.zero_()
    np.testing.assert_array_equal(data["u"], before)


def test_cells_may_hold_arrays():
    cells = [None, *FIELD[1:]]
    for data in (CLEAN[["load", "span"]].assign(u=cells), {**CLEAN[["load", "span"]], "u": cells}):
        runs = read_runs(data, "u", coordinates=pd.DataFrame({"t [s]": POINTS}))
        np.testing.assert_array_equal(runs.samples.y.lower, FIELD[1:])
        assert (len(runs.failed), list(runs.schema.coordinate_units.values())) == (1, ["s"])


def test_advice_is_python():
    frame = pd.read_csv(SHELF)
    notes = "\n".join(read_runs(frame, "sag").notes)
    assert "add sentinels=[]" in notes
    assert "add integers=['ribs']" in notes
    assert len(read_runs(frame, "sag", sentinels=[]).failed) == 1


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (CLEAN.to_numpy(), "Give a path, a pandas DataFrame, or a mapping"),
        (CLEAN.iloc[:0], "the table has no data rows"),
        (CLEAN.drop(columns="sag"), "the table has no column 'sag'"),
        ({}, "the table has no array 'sag'"),
        (CLEAN[["load", "sag", "sag"]], "duplicate column 'sag'"),
        (CLEAN.assign(sag=CLEAN["sag"] + 1j), "not a plain real number"),
        (CLEAN.assign(sag=[FIELD[0, :3], *FIELD[1:]]), "row 1, column 'sag': its shape is [7]"),
        ({"load": CLEAN["load"][::-1], "sag": CLEAN["sag"]}, "different indices"),
        ({"load": [1.5, 2.5], "sag": [1, 2, 3]}, "load (not one value for each run)"),
        (CLEAN.to_dict(), "'load' must be a list or an array"),
    ],
)
def test_refusals(data, said):
    with pytest.raises(InputError, match=re.escape(said)):
        read_runs(data, "sag")


def test_a_study_takes_earlier_runs_from_files_and_tables_alike():
    inputs = {"load": [0, 100], "span": [0, 100]}
    failed = {"load": [3.5], "span": [4.5], "sag": [None]}
    runs = [CASES / "clean.csv", CLEAN, failed]
    found = read_earlier(Settings.of(inputs, outputs=["sag"], runs=runs, solved=False))
    np.testing.assert_array_equal(torch.cat([found.x, found.y], 1), np.vstack([CLEAN, CLEAN]))
    assert found.failed.tolist() == [[3.5, 4.5]]
    assert found.labels[N] == "table 2, good run 1"


def test_reading_needs_no_lightning_mlflow_or_pandas():
    program = (
        "import sys, intervalprop.studies.evidence as it;"
        "it.read_runs({'a': [1.5, 2.5, 4], 'y': [2, 3, 'failed']}, 'y');"
        "print({'lightning', 'mlflow', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"
