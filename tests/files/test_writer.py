import h5py
import numpy as np
import openpyxl
import pytest

from intervalprop.errors import InputError
from intervalprop.files import read, writing
from intervalprop.files.writers import workbook as workbook_writer

IDS = np.array(["007", "=1+1", 'a,"b"\tc\nd', "#N/A", "Müller and a longer name"])
MESH = np.array([[0, 0.1], [1, 0.2]])


@pytest.fixture(params=["csv", "tsv", "xlsx", "npz", "h5", "CSV"])
def path(request, tmp_path):
    return tmp_path / f"bounds.{request.param}"


def test_round_trip(path):
    lower = np.random.default_rng(0).normal(size=(5, 2, 3)) * [1e-9, 2e11, 1e19]
    lower[0, 0] = 0.1 + 0.2, 1.234, 2.0**60
    single = np.linspace(0, 0.7, 5, dtype=np.float32)
    columns = {"u_lower": lower, "u_upper": np.nextafter(lower, np.inf), "s": single}
    columns |= {"n": np.arange(5), "ok": np.arange(5) > 2}
    with writing(path) as writer:
        writer.attach("mesh", MESH)
        for rows in (slice(2), slice(2, 2), slice(2, 5)):
            ids = np.array(IDS[rows].tolist(), dtype=str)
            writer.append({"id": ids} | {name: array[rows] for name, array in columns.items()})
    source = read(path)
    u, s, n, ok = source.variables(["u", "s", "n", "ok"])
    assert (u.lower.tolist(), u.upper.tolist()) == (lower.tolist(), columns["u_upper"].tolist())
    assert s.lower.tolist() == single.tolist()
    assert (n.lower.tolist(), ok.lower.tolist()) == ([0, 1, 2, 3, 4], [0, 0, 0, 1, 1])
    assert source.others(["u"], 5)["id"].tolist() == IDS.tolist()
    if not source.is_table:
        assert source.array("mesh").tolist() == MESH.tolist()


def test_identifiers_may_change_kind_between_chunks(path):
    with writing(path) as writer:
        for ids in (np.array([7]), np.array([8, "b"], object), np.array([b"c"])):
            writer.append({"id": ids, "x": np.ones(len(ids))})
    assert list(map(str, read(path).others("x", 4)["id"])) == ["7", "8", "b", "c"]


def test_a_failure_leaves_the_old_file(path):
    def write():
        with writing(path) as writer:
            writer.append({"x": np.ones(2)})
            writer.append({"y": np.ones(2)})

    path.write_text("old")
    with pytest.raises(ValueError, match="shapes"):
        write()
    assert path.read_text() == "old"
    assert list(path.parent.iterdir()) == [path]


def test_csv_text(tmp_path):
    with writing(tmp_path / "a.csv") as writer:
        writer.append({"id": IDS[1:2], "u_lower": np.array([[[0.5, 2]]])})
    assert (tmp_path / "a.csv").read_text() == 'id,"u_lower[0,0]","u_lower[0,1]"\n"=1+1",0.5,2\n'


def test_workbook_cells(tmp_path):
    with writing(tmp_path / "a.xlsx") as writer:
        writer.append({"=id": IDS[1:2], "n": np.array([7]), "long": np.array([2**60 + 1])})
        writer.attach("mesh", MESH)
    results, mesh = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert results["A1"].data_type == "s"
    cells = [(cell.value, cell.data_type) for cell in results[2]]
    assert cells == [("=1+1", "s"), (7, "n"), (str(2**60 + 1), "s")]
    assert list(mesh.values) == [("mesh[0]", "mesh[1]"), (0, 0.1), (1, 0.2)]


def test_array_files_open_in_their_own_libraries(tmp_path):
    for name, opener in (("a.npz", np.load), ("a.h5", h5py.File)):
        with writing(tmp_path / name) as writer:
            writer.append({"id": IDS[:2].astype(object), "u": np.asfortranarray(MESH)})
        with opener(tmp_path / name) as file:
            assert file["u"][:].tolist() == MESH.tolist()
            assert file["id"][0] in ("007", b"007")


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (np.ones((1, 16_385)), "16,385 columns"),
        (np.ones(3), "more rows"),
        (np.array(["\a"]), "control"),
    ],
)
def test_what_a_sheet_cannot_hold(tmp_path, monkeypatch, column, message):
    monkeypatch.setattr(workbook_writer, "MAX_ROWS", 3)
    with pytest.raises(InputError, match=message), writing(tmp_path / "a.xlsx") as writer:
        writer.append({"x": column})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "message"), [("a.json", "extension"), ("file/a.csv", "cannot be written")]
)
def test_bad_targets_are_refused_on_entry(tmp_path, name, message):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=message):
        writing(tmp_path / name).__enter__()
