import subprocess
import sys

import pytest

from intervalprop.errors import InputError
from intervalprop.files import read


@pytest.fixture
def source(tmp_path):
    def opened(text):
        (tmp_path / "runs.csv").write_text(text)
        return read(tmp_path / "runs.csv")

    return opened


def test_exact_and_interval_columns_mix(source):
    table = source("Load_Upper,id,E,load _lower\n2,a,5,1\n4,b,5,4\n")
    assert (table.names, table.is_table) == (["Load", "id", "E"], True)
    exact, interval = table.variables(["e", " LOAD"])
    assert (exact.name, exact.exact, exact.lower.tolist()) == ("E", True, [5, 5])
    assert exact.lower is exact.upper
    assert not interval.exact
    assert (interval.lower.tolist(), interval.upper.tolist()) == ([1, 4], [2, 4])
    assert list(table.others(["e", "load"], 2)) == ["id"]


def test_a_unit_may_follow_the_suffix(source):
    (load,) = source("F_lower [kN],F_upper [kN]\n1,2\n").variables(["F [kN]"])
    assert (load.lower.tolist(), load.upper.tolist()) == ([1], [2])


def test_exact_spelling_wins(source):
    table = source("E,e,Nu,NU\n1,2,3,4\n")
    assert [variable.lower[0] for variable in table.variables(["e", "E"])] == [2, 1]
    assert table.find("G") is None
    with pytest.raises(InputError, match="could mean 'Nu', 'NU'"):
        table.find("nu")


def test_one_column_cannot_stand_for_two_names(source):
    with pytest.raises(InputError, match="'E' and 'e' both match"):
        source("E,x\n1,2\n").variables(["E", "e"])


def test_indexed_columns_form_an_array_in_any_order(source):
    (u,) = source("u[1,0];u[0,1];u[0,0];u[1,1]\n3;2;1;4\n").variables("u")
    assert u.lower.tolist() == [[[1, 2], [3, 4]]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("u,u_lower,u_upper\n1,0,2\n", "both as an exact value and as an interval"),
        ("u_lower,x\n1,2\n", "'u_lower' has no matching 'u_upper'"),
        ("u_lower,u_LOWER,u_upper\n1,1,2\n", "duplicate column 'u_lower'"),
        ("u[0],u[2]\n1,2\n", r"'u\[1\]' is missing"),
        ("u,u[0]\n1,2\n", "number of indices"),
        ("u_lower[0],u_lower[1],u_upper[0]\n1,2,3\n", "must agree"),
        (
            "u_lower[0],u_lower[1],u_upper[0],u_upper[1]\n1,1,2,2\n1,3,2,2\n",
            r"row 3, column 'u_lower\[1\]': the lower bound 3.0 is above the upper bound 2.0",
        ),
    ],
)
def test_malformed_variables(source, text, message):
    with pytest.raises(InputError, match=message):
        source(text).variables("u")


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read(tmp_path / "runs.csv")


@pytest.mark.parametrize(
    "suffix", ["npy", "npz", "h5", "mat", "pt", "xlsx", "parquet", "pkl", "xls"]
)
def test_damaged_and_unsupported_files(tmp_path, suffix):
    path = tmp_path / f"runs.{suffix}"
    path.write_text("x,y\n1,2\n")
    with pytest.raises(InputError, match=f"runs.{suffix}"):
        read(path)


def test_csv_needs_no_heavy_library(tmp_path):
    script = """
import sys
import numpy as np
from intervalprop.files import read, writing
with writing(sys.argv[1]) as writer:
    writer.append({"id": np.array(["a"]), "x": np.array([1.234]), "ok": np.array([True])})
read(sys.argv[1]).variables(["x", "ok"])
read(sys.argv[1]).others(["x"], 1)
assert not {"pandas", "torch", "scipy", "h5py", "openpyxl"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script, tmp_path / "small.csv"], check=True)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("id,F,u[0],u[1]\n,[ kN ],mm,s\na,1,2,3\n", [{(): "kN"}, {(0,): "mm", (1,): "s"}]),
        ("id F u\nkN mm\na 1 2\n", [{(): "kN"}, {(): "mm"}]),
        ("# F u\n# kN mm\n1 2\n", [{(): "kN"}, {(): "mm"}]),
        ("F_lower,F_upper,u\n,kN,\n1,2,3\n", [{(): "kN"}, {}]),
    ],
)
def test_units_stay_with_their_columns(source, text, expected):
    assert [variable.units for variable in source(text).variables("Fu")] == expected


def test_units_that_fit_no_columns_are_pointed_out(source):
    with pytest.warns(UserWarning, match="units do not line up"):
        source("F u v\nkN mm\n1 2 3\n")


@pytest.mark.parametrize(
    "header", ["F_lower,F_upper\nmN,MN", "F_lower [mN],F_upper [MN]"], ids=["row", "label"]
)
def test_both_ends_need_one_unit(source, header):
    table = source(f"{header}\n1,2\n")
    with pytest.raises(InputError, match="in mN and the other in MN"):
        table.variables(table.names)


def test_a_missing_name_quotes_the_header_as_it_is(source):
    table = source("a,y_lower,y_upper,u[0],u[1],u[2]\n1,2,3,4,5,6\n")
    with pytest.raises(InputError, match=r"'a', 'y_lower', 'y_upper', 'u\[0\]' ... 'u\[2\]'"):
        table.variables("z")
    with pytest.raises(InputError, match="just 'y', which stands for 'y_lower', 'y_upper'"):
        table.variables(["y_lower", "y_upper"])
