import warnings

import numpy as np
import pytest

from intervalprop.errors import InputError
from intervalprop.files import limits, read, read_chunks, read_coordinates
from intervalprop.files.text import delimited

CLEAN = "x,y\n1.5,-2\n0.001,4000\n"
VALUES = [[1.5, 0.001], [-2, 4000]]


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "runs.csv"
        path.write_bytes(text.encode(encoding))
        return path

    return save


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 100)


def values(path, names="xy"):
    return [variable.lower.tolist() for variable in read(path).variables(names)]


FORMS = {
    "clean": CLEAN,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "no final newline": CLEAN.strip(),
    "dos end mark": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": "x;y\n1,5;-2\n0,001;4000\n",
    "decimal commas and tabs": "x\ty\n1,5\t-2\n0,001\t4000\n",
    "decimal commas and spaces": "x y\n1,5 -2\n0,001 4000\n",
    "quoted decimal commas": 'x,y\n"1,5",-2\n"0,001",4000\n',
    "separator line": "sep=;\nx;y\n1,5;-2\n0,001;4000\n",
    "aligned": "    x      y\n  1.5     -2\n0.001\t 4000  \n",
    "aligned by tabs": "x\t\ty\n1.5\t\t-2\n0.001\t4000\n",
    "case and spaces": " X , Y\xa0\n 1.5 , -2\n0.001, 4000 \n",
    "quoted": '"x","y"\n"1.5","-2"\n"0.001","4000"\n',
    "quoted after spaces": '"x", "y"\n"1.5", "-2"\n"0.001", "4000"\n',
    "column order": "y,x\n-2,1.5\n4000,0.001\n",
    "blank rows": "\n\nx,y\n\n1.5,-2\n,\n  \n0.001,4000\n\n",
    "trailing delimiter": "x,y,\n1.5,-2,\n0.001,4000,\n",
    "trailing delimiter in rows": "x,y\n1.5,-2,\n0.001,4000,\n",
    "title": "Beam study 4\n" + CLEAN,
    "padded title": "Beam study,\n,\n" + CLEAN,
    "title with a comma": "Beam study, second series\n" + CLEAN,
    "title as wide as the table": "Beam study\nx y\n1.5 -2\n0.001 4000\n",
    "settings above": "Runs,2,\nSolver,direct,\nid,x,y\na,1.5,-2\nb,0.001,4000\n",
    "units": "x,y\nmm,kN/m^2\n1.5,-2\n0.001,4000\n",
    "bracketed units": "x,y\n[furlong],[-]\n1.5,-2\n0.001,4000\n",
    "dashes for units": "id,x,y\n,-,-\na,1.5,-2\nb,0.001,4000\n",
    "title and units": "Study 4 of 9\nx y\n% °C\n------ ------\n1.5 -2\n0.001 4000\n",
    "commented header": "# made by a solver\n# x y\n# m s\n1.5 -2\n# restart\n0.001 4000\n",
    "comment above the header": "# beam study\nx y\n# first\n1.5 -2\n0.001 4000\n",
    "thousands": 'x,y\n1.5,-2\n0.001,"4,000.0"\n',
    "thousands by points": "x;y\n1,5;-2\n0,001;4.000,0\n",
    "thousands by spaces": "x;y\n1,5;-2\n0,001;4\xa0000\n",
    "header again": "x,y\nm,s\n1.5,-2\nx,y\nm,s\n0.001,4000\n",
    "header again in another order": "x,y\n1.5,-2\nY,X\n4000,0.001\n",
    "summary rows": CLEAN + "\nTotal,3998\nMax,4000\n",
    "closing note": CLEAN + "Exported by the solver\n",
    "other comment marks": "// x y\n1.5 -2\n% restart\n$ again\n0.001 4000 # checked\n",
    "fortran without room": "x y\n1.50E+00-2.00E+00\n1.00E-03 4.00E+03\n",
    "thousands in quotes": 'x,y\n1.5,-2\n0.001,"4,000"\n',
    "aligned units": "x    y\nm    m\n1.5  -2\n0.001  4000\n",
    "fortran": "x y\n+.15D+01 -2.\n1.0d-3 4.0E3\n",
    "typographic minus": "x,y\n1.5,\u22122\n0.001,4000\n",
    "row labels": ",x,y\n0,1.5,-2\n1,0.001,4000\n",
    "anything in unused columns": 'x,n,y,n\n1.5,"a,\nb",-2,nan\n0.001,6" pipe,4000,\n',
    "omitted last note": "x,y,note\n1.5,-2,checked\n0.001,4000\n",
}


@pytest.mark.parametrize("text", FORMS.values(), ids=FORMS)
def test_saved_forms(saved, text):
    assert values(saved(text)) == VALUES


@pytest.mark.parametrize(
    "text",
    [
        "1.5 -2\n0.001 4000\n",
        "1.5,-2\n0.001,4000\n",
        "1.5, -2\n0.001, 4000\n",
        "1,5;-2\n0,001;4000\n",
        "1,5 -2\n0,001 4000\n",
        "# results of a study\n1.5\t-2\n0.001\t4000\n",
        "Results\n1.5,-2\n0.001,4000\n",
    ],
)
def test_without_a_header(saved, text):
    assert values(saved(text), ["c1", "c2"]) == VALUES


def test_one_column_of_decimal_commas(saved):
    assert values(saved("x\n1,5\n2,25\n"), "x") == [[1.5, 2.25]]


def test_one_row(saved):
    assert values(saved("x,y\n1,2\n")) == [[1], [2]]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_encodings(saved, encoding):
    assert values(saved(CLEAN.replace("x", "Länge"), encoding), ["länge", "y"]) == VALUES


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1252", "Größe µm"), ("cp1251", "Температура стенки"), ("cp932", "温度のデータ")],
)
def test_code_pages_are_read_with_a_warning(saved, encoding, name):
    with pytest.warns(UserWarning, match=encoding):
        assert values(saved(CLEAN.replace("x", name), encoding), [name, "y"]) == VALUES


def test_a_stray_byte_spoils_only_itself(saved):
    path = saved("")
    path.write_bytes("id,x\nGrößenänderung,1\n".encode() + b"No\xeb,2\n")
    with warnings.catch_warnings(action="ignore"):
        assert read(path).others("x", 2)["id"].tolist() == ["Größenänderung", "No\ufffd"]


REFUSED = [
    ("x,y\n1,2\n3,\n", "row 3, column 'y': the cell is empty"),
    ("Title\n\nx,y\nm,s\n\n1,nan\n", "row 6, column 'y': the value is NaN"),
    ("x,y\n1,2\n-Inf,4\n", "row 3, column 'x': the value is infinite"),
    ("x,y\n1,1e999\n", "row 2, column 'y': the value is infinite"),
    ("x,y\n1.O,2\n3,4\n", "row 2, column 'x': '1.O' is not a number"),
    ("x,y\n1.O,2.O\n3,4\n", "row 2, column 'x'"),
    ("x,y\nl.5,S.5\n3,4\n", "row 2, column 'x'"),
    ("x,y\nm,2\n3,4\n", "row 2, column 'x'"),
    ("x,y\nabc,def\n3,4\n", "row 2, column 'x'"),
    ("x y\nfailed failed\n3 4\n", "row 2, column 'x'"),
    ("x,y\nN/A,N/A\n3,4\n", "row 2, column 'x'"),
    ("x,y\n#N/A,#N/A\n3,4\n", "row 2, column 'x'"),
    ("x y\n!.5 !.5\n3 4\n", "row 2, column 'x'"),
    ("id,x,y\na,-,-\nb,3,4\n", "row 2, column 'x'"),
    ("x,y\n1,2\nx,z\n3,4\n", "row 3: a table with other columns"),
    ("x,y\nm,s\n1,2\nx,y\nmm,s\n3,4\n", "row 5: a table with other columns or units"),
    ("x,y\n1_0,2\n", "not a number"),
    ("x,y\n0x10,2\n", "not a number"),
    ("x,y\n5%,2\n", "not a number"),
    ("x,y\n1,2\n3\n5,6\n", "row 3: 1 cells where the table has 2 columns"),
    ("x,y\n1,2\n3,5,4\n5,6\n", "row 3: 3 cells .* decimal comma"),
    ("x,y\n1,5,2,5\n3,5,4,5\n", "row 1 has 2 entries"),
    ("x y\n1 2\n1 234 5\n5 6\n", "row 3: 3 cells"),
    ('x,y,n\n1,2,"open\n3,4,b\n', "row 2: the quotes do not pair up"),
    ("x\ty\n1,234\t2\n", "row 2, column 'x': '1,234' is ambiguous"),
    ("x;y\n1,234;2\n", "ambiguous"),
    ("x;y\n1.234;2\n", "ambiguous"),
    ("x\ty\n1,234\t0.5\n", "ambiguous"),
    ("x\ty\n1.234\t0,5\n", "ambiguous"),
    ("x;y\n1.234;2\n794;3\n", "ambiguous"),
    ('x,y\n"1,234",2\n', "ambiguous"),
    ('x,y\n"1,23,456.5",2\n', "thousands separators"),
    ("x,y\n9007199254740993,2\n", "row 2, column 'x': 9007199254740993 is an integer too large"),
    ("id,x,y\na,1,2\nb,3,4\nTotal,4,6\n", "row 4: 'Total' looks like a summary"),
    ("0,1\n0.5,2.5\n1.5,3.5\n", "row 1 .* header or data"),
    ("0,05\n1,25\n", "row 1 could be two columns or one"),
    ("x,y\n-,\n1,2\n", "row 2, column 'x'"),
    ("x,y\nm,oops\n3,4\n", "row 2, column 'x'"),
    ("x,z\n1,2\n", "no column 'y'.* 'x', 'z'"),
    ("x,y,x\n1,2,3\n", "duplicate column 'x'"),
    ("x,y\n", "no data rows"),
    ("\n \n", "no data rows"),
    ("", "no data rows"),
    ("\0\1\2\0\0\0\7\0\0", "not a text table"),
]


@pytest.mark.parametrize(("text", "message"), REFUSED)
def test_refusals(saved, text, message):
    with pytest.raises(InputError, match=f"runs.csv.*{message}"):
        values(saved(text))


@pytest.mark.parametrize("text", ["x;y\n1,234;0,5\n", "x;y\n1.234;0.5\n", "x\ty\n1.234\t5\n"])
def test_the_rest_of_the_file_settles_the_decimal_mark(saved, text):
    assert values(saved(text), "x") == [[1.234]]


def test_a_category_may_be_called_total(saved):
    assert values(saved("kind,x\ntotal,1\nstatic,2\ntotal,3\n"), "x") == [[1, 2, 3]]


def test_truth_values_are_numbers(saved):
    assert values(saved("x,y\nTRUE,1\nfalse,2\n")) == [[1, 0], [1, 2]]


def test_rounding_is_correct(saved):
    cells = ["200001000000.00003", "1e-9", "2.2250738585072011e-308", "9007199254740992"]
    cells += ["1.00000000000000011102230246251565404236316680908203126"]
    assert values(saved("x\n" + "\n".join(cells)), "x") == [list(map(float, cells))]


def test_identifiers_are_kept_as_written(saved):
    source = read(saved('id,x,n,n\n#12,1,1.50,"a ""b"""\n007,2,NA,\n'))
    assert {name: column.tolist() for name, column in source.others("x", 2).items()} == {
        "id": ["#12", "007"],
        "n": ["1.50", "NA"],
        "n (2)": ['a "b"', ""],
    }


def test_unnamed_row_labels_are_no_variable(saved):
    path = saved(",x,y\n0,1.5,-2\n1,0.001,4000\n")
    assert read(path).names == ["x", "y"]
    assert read(path).others("xy", 2)["c1"].tolist() == ["0", "1"]
    assert read_coordinates(path).points.T.tolist() == VALUES


@pytest.mark.parametrize("first", ["1.O 2", "1.O 2.O", "1", "-", "nan nan"])
def test_a_bad_first_point_is_not_taken_for_a_header(saved, first):
    with pytest.raises(InputError, match="row 1"):
        read_coordinates(saved(f"{first}\n3 4\n5 6\n"))


@pytest.mark.usefixtures("small_blocks")
class TestChunks:
    def test_rows_and_progress(self, saved):
        path = saved("id,x\n" + "".join(f'"line\n{i}",{i}\n' for i in range(250)))
        chunks = list(read_chunks(path, "x", 100))
        found = [chunk.variables("x")[0].lower for chunk, _ in chunks]
        assert list(map(len, found)) == [100, 100, 50]
        assert np.concatenate(found).tolist() == list(range(250))
        assert chunks[2][0].others("x", 50)["id"][0] == "line\n200"
        assert 0 < chunks[0][1] <= chunks[1][1] <= chunks[2][1] == 1

    def test_errors_count_rows_from_the_top(self, saved):
        path = saved("Title\nx_lower,x_upper\n" + "1,2\n\n" * 150 + "3,2\n")
        *_, (last, _) = read_chunks(path, "x", 100)
        with pytest.raises(InputError, match="row 303, column 'x_lower': the lower bound 3"):
            last.variables("x")

    def test_a_late_decimal_comma_explains_the_first_chunk(self, saved):
        chunk, _ = next(read_chunks(saved("x\ty\n" + "1,234\t1\n" * 300 + "0,5\t1\n"), "x", 1))
        assert chunk.variables("x")[0].lower.tolist() == [1.234]

    def test_a_late_decimal_comma_casts_doubt_on_the_first_chunk(self, saved):
        chunk, _ = next(read_chunks(saved("x\ty\n" + "1.234\t1\n" * 300 + "0,5\t1\n"), "x", 1))
        with pytest.raises(InputError, match=r"row 2.* ambiguous"):
            chunk.variables("x")

    def test_a_late_change_of_delimiter(self, saved):
        path = saved("x,y\n" + "1,2\n" * 300 + "1,5;2\n")
        with pytest.raises(InputError, match="row 302"):
            [chunk.variables("xy") for chunk, _ in read_chunks(path, "xy", 100)]

    def test_no_rows(self, saved):
        with pytest.raises(InputError, match="no data rows"):
            list(read_chunks(saved("x,y\n"), "x", 10))


@pytest.mark.parametrize(
    "limit",
    ["MAX_TEXT_BYTES", "MAX_LINE_CHARACTERS", "MAX_COLUMNS", "MAX_VALUES", "MAX_NAME_CHARACTERS"],
)
def test_limits(saved, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 0 if "NAME" in limit else 1)
    with pytest.raises(InputError, match="beyond the limit"):
        values(saved(CLEAN))


@pytest.mark.parametrize("text", ["x;y\n1.260;0,5\n794;1\n", "x\ty\n1,260\t0.5\n794\t1\n"])
def test_whole_numbers_on_both_sides_of_a_thousand(saved, text):
    chunk, _ = next(read_chunks(saved(text), "x", 9))
    assert chunk.variables("x")[0].lower.tolist() == [1260, 794]
