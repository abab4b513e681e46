"""Runs as solvers leave them."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import torch
from support import PROJECT, cli

import intervalprop
from intervalprop import InputError
from intervalprop.data import Runs, Table
from intervalprop.runs.reading import read_runs, read_runs_as

CASES = Path(__file__).parent / "cases" / "runs"
CLEAN = pd.read_csv(CASES / "clean.csv", float_precision="round_trip")
LINES = (CASES / "clean.csv").read_text().splitlines()
N = len(CLEAN)
ORDER = np.random.default_rng(0).permutation(N)


@pytest.fixture
def saved(tmp_path):
    def save(table, suffix="csv"):
        path = tmp_path / f"runs.{suffix}"
        if isinstance(table, list):
            path.write_text("\n".join(table), encoding="utf-8")
        elif suffix == "npz":
            np.savez(path, **table)
        elif suffix == "mat":
            scipy.io.savemat(path, {name: np.asarray(it) for name, it in table.items()})
        else:
            getattr(table, f"to_{suffix.replace('xlsx', 'excel')}")(path, index=False)
        return path

    return save


def assert_clean(runs, failed=0):
    assert list(runs.schema.inputs) == ["load", "span"]
    np.testing.assert_allclose(np.hstack(runs.samples.arrays()), CLEAN, rtol=1e-14)
    assert len(runs.failed) == failed


@pytest.mark.parametrize(
    ("name", "failed", "said"),
    [
        ("appended.csv", 0, "Inputs: load, span"),
        ("comsol.csv", 0, "Inputs: load [kN], span [m]"),
        ("comsol.txt", 0, "sag [mm] (column 'Largest sag (mm)')"),
        ("cut_short.csv", 0, "row 26: the line is cut short"),
        ("dakota.dat", 0, "eval_id (run number), interface (label)"),
        ("failed.csv", 4, "row 18: sag is '#DIV/0!'"),
        ("numbered.csv", 0, "run (run number), when (date)"),
        ("sentinel.csv", 3, "rows 9, 27, 28: sag is -1"),
        ("tecplot.dat", 0, "Outputs: sag"),
        ("workbench.csv", 1, "row 32: sag is empty"),
    ],
)
def test_the_same_runs_in_many_shapes(name, failed, said):
    runs = read_runs(CASES / name, "sag")
    assert_clean(runs, failed)
    assert said in "\n".join(runs.notes)
    assert_clean(read_runs_as(CASES / name, runs.schema), failed)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Applied,Clear,Largest\nload,span,sag", "{},{},{}"),
        ("Inputs,,Outputs\nload,span,sag\nkN,m,mm", "{},{},{}"),
        ("load,span,sag\nApplied load,Clear span,Largest sag", "{},{},{}"),
        ("# 1:load 2:span 3:sag", "{} {} {}"),
        ("# Column 1: load\n# Column 2: span\n# Column 3: sag", "{} {} {}"),
        ("# Columns: load span sag", "{} {} {}"),
        ("# load, span, sag", "{} {} {}"),
        ("# load span sag\n# written by solver", "{} {} {}"),
        ("'load' 'span' 'sag'", "{} {} {}"),
        ('"load" "span" "sag"', '"{i}" {} {} {}'),
        ("load / kN,span / m,sag / mm", "{},{},{}"),
        ("+---+---+---+\n| load | span | sag |\n+---+---+---+", "| {} | {} | {} |"),
        ("load span sag" + "\n1.5 2.5" * 30, "{} {} {}"),
    ],
)
def test_headers(saved, header, row):
    rows = [row.format(*values, i=i) for i, values in enumerate(CLEAN.to_numpy().tolist())]
    assert_clean(read_runs(saved([header, *rows, ""]), "sag"), header.count("1.5"))


@pytest.mark.parametrize(
    ("delimiter", "place"), [(",", 1), (";", N + 1), ("\t", 10), ("  ", 1), (" ", 9)]
)
@pytest.mark.parametrize(
    "result",
    [
        "",
        "nan",
        "-nan(ind)",
        "-1.#IND",
        "inf",
        "********",
        "E42",
        "did not converge",
        "-999",
        "-17",
        "1e30",
    ],
)
def test_a_failed_run_anywhere(saved, result, place, delimiter):
    lines = [*LINES[:place], f"1.5,2.5,{result}", *LINES[place:], ""]
    runs = read_runs(saved([line.replace(",", delimiter) for line in lines]), "sag")
    assert_clean(runs, failed=1)
    assert runs.failed.tolist() == [[1.5, 2.5]]
    assert f"row {place + 1}:" in runs.notes[-1]


@pytest.mark.parametrize(
    "extra",
    [
        "1.45,2.5,0.4",
        "1.45,2.5,4.7e-",
        "1.4",
        "1.45,2.1.97,2.1457,0.40544504\n",
        "slurmstepd: error: JOB 12 CANCELLED AT 2025-03-01T08:30, DUE TO TIME LIMIT\n",
        "\0\0\0\0",
        "mean,2.5,0.5\nstd,0.3,0.2\n",
        ",".join(map(str, CLEAN.sum())) + "\n",
        "\n" + ",".join(map(str, CLEAN.mean())) + "\n",
        "\nNotes:\nall runs with mesh B\n",
        ",,0.5\n",
    ],
)
def test_a_last_line_that_is_no_whole_run(saved, extra):
    assert_clean(read_runs(saved([*LINES, extra]), "sag"))


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_labelled_summaries_go_but_a_run_called_max_stays(saved, suffix):
    table = CLEAN.assign(name=[*map("r{}".format, range(N - 1)), "max"])
    assert_clean(read_runs(saved(table, suffix), "sag"))
    table.loc[N - 1, "name"] = "last"
    for rows in (["min", "max"], ["mean", "std", "min"]):
        summary = CLEAN.agg(rows).assign(name=rows)
        assert_clean(read_runs(saved(pd.concat([table, summary]), suffix), "sag"))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Run #", ORDER * 3 + 7),
        ("case_id", ORDER + 1000),
        ("Unnamed: 0", np.arange(N)),
        ("Lfd. Nr.", np.arange(N) % 12),
        ("JobID", 8812345 + np.cumsum(ORDER + 1)),
        ("k", np.arange(N) + 1),
        ("zz", ORDER),
        ("zz", ORDER * 37 % 101),
        ("tag2", [f"DP {i}" for i in ORDER]),
        ("day", [f"0{1 + i % 3}.03.2025" for i in ORDER]),
        ("day", [f"Mar {1 + i % 3}, 2025" for i in ORDER]),
        ("day", 20250301 + ORDER % 3),
        ("Date", 45000.5 + ORDER),
        ("time", 1.74e9 + 3600.5 * ORDER),
        ("took", [f"0:{10 + i}:03" for i in ORDER]),
        ("wall_time (s)", 60.5 + ORDER),
        ("iterations", 10 + ORDER % 4),
        ("user", ["ann", "bo"] * 12),
        ("remark", ["rerun, finer"] * 2 + [""] * 22),
        ("xx", ["odd"] + [""] * 23),
        ("status", "ok"),
        ("E", 2.1e11),
        ("spare", ""),
        ("deck", [f"run{i}/job.inp" for i in ORDER]),
    ],
)
def test_what_only_records_a_run_is_no_input(saved, name, values):
    runs = read_runs(saved(pd.DataFrame({name: values}, CLEAN.index).join(CLEAN)), "sag")
    assert_clean(runs)
    assert runs.notes[2].startswith(f"Not used: {name.removesuffix(' (s)')} (")


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("teeth", ORDER + 1),
        ("ID", 20.5 + ORDER),
        ("ID", 20 + ORDER),
        ("Reynolds number", 1000 * (ORDER + 1)),
        ("load case", ORDER % 3 + 1),
        ("time", ORDER / 7),
        ("T", 300 + 5 * np.arange(N)),
    ],
)
def test_inputs_that_resemble_records_stay(saved, name, values):
    table = CLEAN.assign(**{name: values}, sag=CLEAN.sag * (1 + values / values.max()))
    assert name in read_runs(saved(table), "sag").schema.inputs


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("status", "ok", "FAILED"),
        ("converged", True, False),
        ("Converged?", "yes", "no"),
        ("exit_code", 0, 137),
        ("status", 1, -2),
        ("state", "COMPLETED", "TIMEOUT"),
    ],
)
def test_a_status_overrules_a_plausible_number(saved, name, good, bad):
    more = pd.DataFrame({"load": [1.5], "span": 2.5, "sag": 0.3, name: bad})
    assert_clean(read_runs(saved(pd.concat([CLEAN.assign(**{name: good}), more])), "sag"), 1)


@pytest.mark.parametrize(
    ("name", "values"), [("status", ["open", "shut"]), ("valve status", [0, 1])]
)
def test_a_setting_that_is_called_a_status_is_an_input(saved, name, values):
    runs = read_runs(saved(CLEAN.assign(**{name: values * 12})), "sag")
    assert (name in runs.schema.inputs, len(runs.samples)) == (True, N)


def test_a_verdict_on_the_design_drops_no_run(saved):
    table = CLEAN.assign(status=np.where(CLEAN.sag > 0.7, "FAIL", "PASS"))
    assert_clean(read_runs(saved(table), "sag"))


def test_results_that_were_not_asked_for(saved):
    table = CLEAN.assign(stress=CLEAN.load * 7)
    assert "--inputs load,span" in read_runs(saved(table), "sag").notes[2]
    assert "--inputs load,span" in "".join(read_runs(saved(table), "stress").provenance.notes)
    table.loc[N] = [1.5, 2.5, np.nan, np.nan]
    assert_clean(read_runs(saved(table), "sag"), failed=1)


def test_named_inputs_are_taken_as_they_are(saved):
    table = CLEAN.assign(E=7.0, run=np.arange(N), grade=[f"g{i}" for i in ORDER])
    schema = read_runs(saved(table), "sag", "E,run,grade").schema
    assert (list(schema.inputs), len(schema.categories["grade"])) == (["E", "run", "grade"], N)
    assert read_runs(saved(table), "sag").schema.constants == {"E": 7}


def test_names_with_commas_and_codes():
    runs = read_runs(CASES / "comsol.csv", "sag (mm), Point: 3,span")
    assert (runs.schema.outputs, list(runs.schema.inputs)) == (
        ["sag (mm), Point: 3", "span"],
        ["load"],
    )
    assert read_runs(CASES / "workbench.csv", "P7").schema.units["P7"] == "mm"


def test_the_released_configs_still_know_a_parameter_by_its_code(saved):
    path = saved((CASES / "workbench.csv").read_text().splitlines()[:-1])
    schema = Table(path, outputs="P7", inputs=["P1", "P4"]).splits.schema
    assert (list(schema.inputs), schema.outputs) == (["P1", "P4"], ["P7"])


def test_units_typed_into_the_cells(saved):
    runs = read_runs(saved(CLEAN.assign(load=[f"{it} kN" for it in CLEAN.load])), "sag")
    assert_clean(runs)
    assert runs.schema.units == {"load": "kN"}


def test_integers_and_categories(saved):
    table = pd.read_csv(CASES / "ribs_and_wood.csv")
    expected = table.wood.map({"birch ply": 0, "oak": 1, "pine": 2}).tolist()
    table.loc[0, "wood"] = " Pine"
    runs = read_runs(saved(table), "sag", integers="Ribs")
    assert runs.schema.categories == {"wood": ["birch ply", "oak", "pine"]}
    assert runs.schema.discrete.tolist() == [False, True, True]
    assert runs.samples.x.lower[:, 2].tolist() == expected
    held_out = read_runs_as(saved(table[table.wood == "oak"]), runs.schema)
    assert set(held_out.samples.x.lower[:, 2].tolist()) == {1}
    grades = read_runs(saved(CLEAN.assign(steel=["304", "316", "316L"] * 8)), "sag")
    assert grades.schema.categories == {"steel": ["304", "316", "316L"]}


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"sag": "failed"}, {}, "no run with a usable result.\n  rows 2, 3, .*sag is 'failed'"),
        ({"sag": ["0.5+0.1i", *CLEAN.sag[1:]]}, {}, "row 2, column 'sag': .* not a plain real"),
        ({"sag": ["500 um", *CLEAN.sag[1:]]}, {}, "row 2, column 'sag'"),
        ({"load": [1.5, np.nan] * 12}, {}, "12 of the 24 runs lack this input"),
        ({"load": [f"{it} furlongs" for it in CLEAN.load]}, {}, "furlongs"),
        ({"load": 1, "span": 2}, {}, "no column left .* load \\(constant\\)"),
        ({}, {"integers": "load"}, "row 2: load is 1.97"),
        ({}, {"integers": "ribs"}, "the inputs are"),
        ({}, {"inputs": "load,sag"}, "named twice"),
        ({}, {"inputs": "lode"}, "no column 'lode'"),
    ],
)
def test_refusals(saved, change, options, message):
    with pytest.raises(InputError, match=message):
        read_runs(saved(CLEAN.assign(**change)), "sag", **options)


def test_a_stray_delimiter_in_several_rows_is_no_failure(saved):
    with pytest.raises(InputError, match=r"row 26: .* thousands separator"):
        read_runs(saved([*LINES, "1,2,1,200.5", "2,2,1,400.5", ""]), "sag")


def test_sentinels_can_be_named_or_denied():
    assert len(Runs(str(CASES / "sentinel.csv"), "sag", sentinels="none").runs.samples) == N + 3
    runs = Runs(str(CASES / "sentinel.csv"), "sag", sentinels="-1,0.40544504").runs
    assert (len(runs.samples), len(runs.failed)) == (N - 1, 4)


@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "npz", "mat"])
def test_failed_runs_in_other_formats(saved, suffix):
    more = pd.DataFrame({"load": [1.5, 1.6], "span": 2.5, "sag": [np.nan, -999]})
    table = pd.concat([CLEAN, more]).assign(run=np.arange(N + 2))
    assert_clean(read_runs(saved(table, suffix), "sag"), failed=2)


@pytest.mark.parametrize("suffix", ["npz", "mat", "parquet"])
def test_failed_runs_of_a_field(saved, suffix):
    s = np.linspace(0, 1, 5)
    w = CLEAN.sag.to_numpy()[:, None] * s
    w[3, 2], w[5], w[8, 1] = np.nan, -1, 9.97e36
    arrays = {"load": CLEAN.load, "span": CLEAN.span, "w": w, "x": 3 * s, "E": 7.0}
    if suffix == "parquet":
        arrays = CLEAN[["load", "span"]].assign(
            w=[None if i == 3 else it for i, it in enumerate(w)]
        )
    runs = read_runs(saved(arrays, suffix), "w")
    assert list(runs.schema.inputs) == ["load", "span"]
    np.testing.assert_array_equal(runs.samples.y.lower, np.delete(w, [3, 5, 8], axis=0))
    np.testing.assert_array_equal(runs.failed, CLEAN.iloc[[3, 5, 8], :2])
    assert runs.schema.coordinates[-1].item() == (1 if suffix == "parquet" else 3)


def test_runs_that_are_intervals(saved):
    a = CLEAN.load.to_numpy()
    table = pd.DataFrame({"a_lower": a, "a_upper": a + 1, "y_lower": a, "y_upper": 2 * a})
    table.loc[2, "y_upper"] = np.nan
    samples = read_runs(saved(table), "y").samples
    assert not samples.exact
    np.testing.assert_allclose(samples.y.upper[:, 0], 2 * np.delete(a, 2))


@pytest.fixture
def with_files(saved, tmp_path):
    for run, sag in enumerate(CLEAN.sag):
        (tmp_path / str(run)).mkdir()
        (tmp_path / f"{run}/job.inp").write_text("*HEADING\n")
        rows = [f"{node},{-1 if run == 4 else sag * node}" for node in (3, 1, 2)]
        (tmp_path / f"{run}/out.csv").write_text(
            "\n".join(["node,w (mm)", *rows[run % 2 :], *rows[: run % 2]])
        )
    (tmp_path / "2/out.csv").unlink()
    names = {"deck": "{}/job.inp", "output": "{}\\out.csv"}
    return saved(CLEAN.assign(**{key: list(map(it.format, range(N))) for key, it in names.items()}))


def test_one_result_file_for_each_run(with_files):
    runs = read_runs(with_files, "w", "load,span")
    good = CLEAN.drop([2, 4])
    nodes = runs.schema.coordinates[:, 0].numpy()
    np.testing.assert_allclose(runs.samples.y.lower, good.sag.to_numpy()[:, None] * nodes)
    np.testing.assert_array_equal(runs.samples.x.lower, good[["load", "span"]])
    assert (len(runs.failed), runs.schema.units) == (2, {"w": "mm"})
    assert "row 4: " in runs.notes[-2]
    assert torch.equal(read_runs_as(with_files, runs.schema).samples.y.lower, runs.samples.y.lower)


def test_a_peak_from_the_files_beside_a_column_of_the_table(with_files):
    runs = read_runs(with_files, "max(w),sag")
    assert (runs.schema.outputs, list(runs.schema.inputs)) == (["sag", "max(w)"], ["load", "span"])
    np.testing.assert_allclose(runs.samples.y.lower[:, 1], 3 * runs.samples.y.lower[:, 0])
    with pytest.raises(InputError, match="differ in shape"):
        read_runs(with_files, "w,sag")
    with pytest.raises(InputError, match="no column 'v', so it was sought in the files"):
        read_runs(with_files, "v")


def test_the_example_of_the_docs(work, capsys):
    shutil.copytree(PROJECT / "examples/shelf", "examples/shelf")
    page = (PROJECT / "docs/runs.md").read_text(encoding="utf-8")
    commands, printed = re.search(r"```sh\n(.*?)```\n```text\n(.*?)```", page, re.DOTALL).groups()
    for command in commands.splitlines():
        cli(
            command.removeprefix("intervalprop ") + " --trainer.logger false" * (" fit " in command)
        )
    said = capsys.readouterr().out
    assert printed.split("...\n")[0] in said
    load, span = np.array([[360, 440], [695, 705]])
    exact = 5 * load * span**3 / (384 * 12e3 * 1.6 * 300 * 18**3 / 12)
    bounds = pd.read_csv("bounds.csv").loc[0, ["sag_lower", "sag_upper"]]
    np.testing.assert_allclose(bounds.astype(float), exact, rtol=0.01)
    box = {"load": [360, 440], "span": [695, 705], "ribs": 1, "wood": "oak"}
    upper = intervalprop.load("shelf.ckpt").propagate(box).upper
    assert upper.item() == pytest.approx(bounds["sag_upper"], rel=1e-4)
