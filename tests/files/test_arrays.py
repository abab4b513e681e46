import io
import struct
import zipfile
from fractions import Fraction

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import torch

from intervalprop.errors import InputError
from intervalprop.files import read, read_chunks, read_coordinates

FIELD = np.arange(30.0).reshape(5, 3, 2)
ARRAYS = {
    "u_lower": FIELD,
    "u_upper": np.asfortranarray(FIELD + 1, dtype=np.float32),
    "count": np.arange(5),
    "flag": np.arange(5) > 2,
    "mesh": np.array([0.0, 0.5]),
}


def save_folder(path, arrays):
    path.mkdir()
    (path / "notes.txt").write_text("ignored")
    (first, array), *rest = arrays.items()
    np.savez(path / "more.npz", **{first: array})
    for name, array in rest:
        np.save(path / f"{name}.npy", array)


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def save_matlab_73(path, arrays, classes=None):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file[name] = array.T if array.ndim > 1 else array[None]
            file[name].attrs["MATLAB_class"] = np.bytes_((classes or {}).get(name, "double"))
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")


SAVERS = {
    "plain.npz": lambda path, arrays: np.savez(path, **arrays),
    "packed.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "folder": save_folder,
    "runs.h5": save_hdf5,
    "rows.mat": scipy.io.savemat,
    "columns.mat": lambda path, arrays: scipy.io.savemat(path, arrays, oned_as="column"),
    "v73.mat": save_matlab_73,
    "runs.pt": lambda path, arrays: torch.save(
        {k: torch.tensor(v) for k, v in arrays.items()}, path
    ),
}


@pytest.fixture(params=SAVERS)
def saved(request, tmp_path):
    def save(arrays):
        SAVERS[request.param](tmp_path / request.param, arrays)
        return tmp_path / request.param

    return save


def test_whole(saved):
    source = read(saved(ARRAYS))
    assert (sorted(source.names), source.is_table) == (["count", "flag", "mesh", "u"], False)
    u, count, flag = source.variables(["U", "count", "flag"])
    assert u.upper.dtype == flag.lower.dtype == np.float64
    assert (u.lower.tolist(), u.upper.tolist()) == (FIELD.tolist(), (FIELD + 1).tolist())
    assert (count.lower.tolist(), flag.lower.tolist()) == ([0, 1, 2, 3, 4], [0, 0, 0, 1, 1])
    assert list(source.others(["u", "flag"], 5)) == ["count"]


def test_chunks(saved):
    chunks = list(read_chunks(saved(ARRAYS), ["u"], 2))
    assert [done for _, done in chunks] == [0.4, 0.8, 1]
    upper = np.concatenate([chunk.variables("u")[0].upper for chunk, _ in chunks])
    assert upper.tolist() == (FIELD + 1).tolist()
    second = chunks[1][0]
    assert second.array("mesh").tolist() == [0, 0.5]
    assert sorted(second.others("u", 2)) == ["count", "flag"]
    assert second.others("u", 2)["count"].tolist() == [2, 3]


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"u": np.where(FIELD == 27, np.nan, 0)}, r"'u', row 5 \(index \[4, 1, 1\]\).* NaN"),
        ({"u_lower": FIELD, "u_upper": FIELD.clip(max=28)}, "'u_lower', row 5 .* above"),
        ({"u_lower": FIELD, "u_upper": FIELD[:4]}, "has 5 rows but 'u_upper' has 4"),
        ({"u": FIELD * 1j}, "'u'.* complex"),
        ({"u": np.array([1, 2**53 + 1])}, "row 2 .* too large"),
        ({"u": np.empty((0, 3))}, "no data rows"),
        ({"v": FIELD}, "no array 'u'"),
    ],
)
def test_refusals(saved, arrays, message):
    path = saved(arrays)
    with pytest.raises(InputError, match=message):
        read(path).variables("u")
    with pytest.raises(InputError, match=message):
        [chunk.variables("u") for chunk, _ in read_chunks(path, "u", 2)]


def test_coordinates(saved):
    assert read_coordinates(saved({"xy": FIELD[:, 0]})).points.tolist() == FIELD[:, 0].tolist()


def test_coordinates_must_be_alone(saved):
    with pytest.raises(InputError, match="coordinates alone"):
        read_coordinates(saved(ARRAYS))


@pytest.mark.parametrize("order", "CF")
def test_a_lone_matrix_is_a_table(tmp_path, order):
    np.save(tmp_path / "runs.npy", np.array([[1, 2], [3, 4], [5, 6]], ">f4", order=order))
    source = read(tmp_path / "runs.npy")
    assert (source.names, source.is_table) == (["c1", "c2"], True)
    chunks = read_chunks(source.path, ["c2"], 2)
    assert [chunk.variables(["c2"])[0].lower.tolist() for chunk, _ in chunks] == [[2, 4], [6]]


def test_other_lone_arrays_are_named_by_the_file(tmp_path):
    np.save(tmp_path / "u.npy", FIELD)
    np.save(tmp_path / "x.npy", [1, 2])
    torch.save(torch.tensor([1.5, 2], dtype=torch.bfloat16), tmp_path / "t.pt")
    assert read(tmp_path / "u.npy").variables("u")[0].lower.tolist() == FIELD.tolist()
    assert read_coordinates(tmp_path / "x.npy").points.tolist() == [[1], [2]]
    assert read(tmp_path / "t.pt").variables("t")[0].lower.tolist() == [1.5, 2]


def test_records(tmp_path):
    records = np.array([(b"007", 1.5, [1, 2])], [("id", "S3"), ("x", "f8"), ("u", "i4", 2)])
    np.save(tmp_path / "runs.npy", records)
    source = read(tmp_path / "runs.npy")
    assert source.is_table
    assert [variable.lower.tolist() for variable in source.variables("xu")] == [[1.5], [[1, 2]]]
    assert source.others("xu", 1)["id"].tolist() == ["007"]
    save_hdf5(tmp_path / "runs.h5", {"runs": records})
    assert read(tmp_path / "runs.h5").variables(["runs/u"])[0].lower.tolist() == [[1, 2]]


def test_nested_groups_and_text(tmp_path):
    nested = {"in": {"x": [1.0, 2.0]}}
    save_hdf5(tmp_path / "a.h5", {"in/x": [1.0, 2.0], "id": ["007", "é"]})
    scipy.io.savemat(tmp_path / "b.mat", {**nested, "id": np.array(["007", "é"], object)})
    torch.save({**nested, "id": ["007", "é"]}, tmp_path / "c.pt")
    codes = np.array([list(map(ord, text)) for text in ("007", "é  ")], np.uint16)
    save_matlab_73(tmp_path / "d.mat", {"in/x": np.array([1.0, 2.0]), "id": codes}, {"id": "char"})
    for source in map(read, tmp_path.iterdir()):
        assert source.variables(["in/x"])[0].lower.tolist() == [1, 2]
        assert source.others(["in/x"], 2)["id"].tolist() == ["007", "é"]
        with pytest.raises(InputError, match=r"'id'.* holds text"):
            source.variables(["id"])


def test_matlab_objects_are_not_numbers(tmp_path):
    save_matlab_73(tmp_path / "a.mat", {"u": np.arange(6, dtype=np.uint32)}, {"u": "table"})
    scipy.io.savemat(tmp_path / "b.mat", {"u": scipy.sparse.eye(2)})
    for source in map(read, tmp_path.iterdir()):
        with pytest.raises(InputError, match=r"'u' holds .*MATLAB"):
            source.variables("u")


def matlab_string(name):
    """A variable of class 17, as which MATLAB saves a string, a table or a datetime."""

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    handle = io.BytesIO()
    scipy.io.savemat(handle, {"h": np.uint32([[0xDD000000], [2], [1], [1], [1], [1]])})
    texts = b"".join(element(1, text) for text in (name, b"MCOS", b"string"))
    return element(14, element(6, struct.pack("<II", 17, 0)) + texts + handle.getvalue()[128:])


def test_matlab_objects_leave_the_numbers_beside_them_readable(tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", {"u": FIELD}, do_compression=True)
    path.write_bytes(path.read_bytes() + matlab_string(b"label") + matlab_string(b"when"))
    source = read(path)
    assert source.names == ["u", "label", "when"]
    np.testing.assert_array_equal(source.variables(["u"])[0].lower, FIELD)
    with pytest.raises(InputError, match=r"'label' holds .*MATLAB object"):
        source.variables(["label"])


def test_hdf5_data_in_other_files_is_not_followed(tmp_path):
    layout = h5py.VirtualLayout((3,), "f8")
    layout[:] = h5py.VirtualSource(tmp_path / "missing.h5", "u", (3,))
    (tmp_path / "raw").write_bytes(bytes(8))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_virtual_dataset("u", layout)
        file.create_dataset("v", (3,), "f8", external=[(tmp_path / "raw", 0, 24)])
        file["w"] = [1, 2, 3]
    source = read(tmp_path / "a.h5")
    assert source.variables(["w"])[0].lower.tolist() == [1, 2, 3]
    for name in "uv":
        with pytest.raises(InputError, match="in other datasets or files"):
            source.variables([name])


def test_nothing_is_unpickled(tmp_path):
    objects = np.array([Fraction(1)], object)
    np.savez(tmp_path / "a.npz", u=objects, x=[1])
    np.save(tmp_path / "u.npy", objects)
    torch.save({"u": Fraction(1)}, tmp_path / "c.pt")
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="pickled"):
            read(path).variables("u")
    assert read(tmp_path / "a.npz").variables("x")[0].lower.tolist() == [1]
    with pytest.warns(UserWarning, match="'u' .* left out"):
        assert read(tmp_path / "a.npz").others("x", 1) == {}


def test_declared_sizes_are_refused_before_loading(tmp_path):
    shape = (10**6, 10**3, 10**3)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("u", shape, "f8", chunks=(1, 10, 10))
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": shape}
    )
    with zipfile.ZipFile(tmp_path / "b.npz", "w") as archive:
        archive.writestr("u.npy", header.getvalue())
    for source in map(read, tmp_path.iterdir()):
        with pytest.raises(InputError, match="beyond the limit"):
            source.variables("u")


def test_a_truncated_array(tmp_path):
    np.save(path := tmp_path / "u.npy", FIELD)
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(InputError, match="shorter than it declares"):
        read(path).variables("u")
