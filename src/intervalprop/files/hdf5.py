"""HDF5 files, including MATLAB's v7.3, which stores every array with its axes reversed."""

import subprocess
import sys
import threading
from collections.abc import Iterator
from functools import cache, lru_cache, partial
from pathlib import Path

import h5py
import numpy as np

from intervalprop.errors import InputError
from intervalprop.files import limits
from intervalprop.files.arrays import Entry, Pieces, sliced
from intervalprop.files.store import text_array

_MATLAB_NUMBERS = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_ELSEWHERE = "links to values in other datasets or files"


# Reads the structure of each file that it is told, and reports each object that it has read.
_SCOUT = """
import sys, h5py
def visit(name, node):
    dict(node.attrs)
    print(flush=True)
for line in sys.stdin:
    try:
        with h5py.File(bytes.fromhex(line), "r") as file:
            visit("", file)
            file.visititems(visit)
    except Exception:
        pass
    print("done", flush=True)
"""
_SCOUTING = threading.Lock()


def check_opens(path: Path) -> None:
    """Refuse a file whose damage would hang or crash the HDF5 library, and this process with it."""
    state = path.stat()
    with _SCOUTING:
        opens = _opens(path.resolve(), state.st_mtime_ns, state.st_size)
    if not opens:
        raise ValueError("the HDF5 library hangs or crashes on it")


@lru_cache(maxsize=1024)
def _opens(path: Path, *_: int) -> bool:
    if _scout().poll() is not None:
        _scout.cache_clear()
    scout, heard, done = _scout(), threading.Event(), threading.Event()
    assert scout.stdin
    assert scout.stdout

    def watch() -> None:
        while not done.is_set():
            if not heard.wait(limits.HDF5_SILENCE_SECONDS):
                scout.kill()
            heard.clear()

    threading.Thread(target=watch, daemon=True).start()
    line = ""
    try:
        print(bytes(path).hex(), file=scout.stdin, flush=True)
        while (line := scout.stdout.readline()) == "\n":
            heard.set()
    finally:
        done.set()
        heard.set()
        if line != "done\n":
            scout.kill()
            scout.wait()
    return line == "done\n"


@cache
def _scout() -> subprocess.Popen[str]:
    """One for all files, since it takes longer to start than to read one. It ends with us."""
    pipe, command = subprocess.PIPE, [sys.executable, "-P", "-c", _SCOUT]
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, text=True)


def entries(path: Path) -> list[Entry]:
    """Every dataset, named `group/name`."""
    check_opens(path)
    with path.open("rb") as stream:
        matlab = stream.read(6) == b"MATLAB"
    found = []
    with h5py.File(path, "r") as file:
        for name, node in _walk(path, file, "", ()):
            if isinstance(node, h5py.Dataset) and _lies_elsewhere(node):
                found.append(Entry.refused(name, _ELSEWHERE))
            elif matlab or "MATLAB_class" in node.attrs:
                found.append(_matlab_entry(path, name, node))
            elif node.shape is None:
                found.append(Entry.refused(name, "no values"))
            elif "scale_factor" in node.attrs or "add_offset" in node.attrs:
                found.append(Entry.refused(name, "values packed with a scale or an offset"))
            elif node.dtype.hasobject and not (node.dtype.names or _is_text(node)):
                found.append(Entry.refused(name, "references or rows of varying length"))
            else:
                found += Entry(name, node.shape, partial(_pieces, path, name)).fields(node.dtype)
    return found


def dataset(path: Path, name: str) -> np.ndarray:
    """One array of numbers, whole."""
    with h5py.File(path, "r") as file:
        if _lies_elsewhere(found := file[name]):
            raise InputError(f"{path}: '{name}' holds {_ELSEWHERE}. Save the values themselves.")
        limits.check_values(path, found.size)
        return found[()]


def _lies_elsewhere(dataset: h5py.Dataset) -> bool:
    """HDF5 would follow such links, and read whatever is missing as zeros."""
    return dataset.is_virtual or bool(dataset.external)


def _walk(
    path: Path, group: h5py.Group, prefix: str, ancestors: tuple[h5py.Group, ...]
) -> Iterator[tuple[str, h5py.Dataset | h5py.Group]]:
    if "pandas_type" in group.attrs:
        raise InputError(f"{path} is a pandas store. Save the table with to_parquet or to_csv.")
    for key in group:
        link = group.get(key, getlink=True)
        if key in ("#refs#", "#subsystem#") or isinstance(link, h5py.ExternalLink):
            continue
        node = group.get(key)
        if isinstance(node, h5py.Dataset) or (node and "MATLAB_sparse" in node.attrs):
            yield prefix + key, node
        elif isinstance(node, h5py.Group) and node not in (*ancestors, group):
            yield from _walk(path, node, f"{prefix}{key}/", (*ancestors, group))


def _is_text(dataset: h5py.Dataset) -> bool:
    return h5py.check_string_dtype(dataset.dtype) is not None


def _pieces(path: Path, name: str, rows: int) -> Pieces:
    with h5py.File(path, "r") as file:
        dataset = file[name]
        if dataset.shape:
            yield from sliced(dataset, rows)
        else:
            yield np.asarray(dataset[()])


def _matlab_class(node: h5py.Dataset | h5py.Group) -> str:
    kind = node.attrs.get("MATLAB_class", "double")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _matlab_entry(path: Path, name: str, node: h5py.Dataset | h5py.Group) -> Entry:
    kind = _matlab_class(node)
    if isinstance(node, h5py.Group):
        return Entry.refused(name, "a sparse matrix")
    if node.attrs.get("MATLAB_empty"):
        return Entry.of(name, np.empty(0))
    if node.dtype.names:
        return Entry.refused(name, "complex numbers")
    shape = (
        (node.size,) if node.ndim < 2 or (node.ndim == 2 and 1 in node.shape) else node.shape[::-1]
    )
    if kind == "char" and node.ndim == 2:
        return Entry(name, (node.shape[1],), partial(_matlab_text, path, name))
    if (
        kind == "cell"
        and len(shape) == 1
        and _matlab_class(node.file[node[(0,) * node.ndim]]) == "char"
    ):
        return Entry(name, shape, partial(_matlab_text, path, name))
    if kind not in _MATLAB_NUMBERS or node.dtype.hasobject:
        return Entry.refused(name, f"a MATLAB {kind} object")
    return Entry(name, shape, partial(_matlab_pieces, path, name, len(shape) == 1))


def _matlab_pieces(path: Path, name: str, vector: bool, rows: int) -> Pieces:
    with h5py.File(path, "r") as file:
        dataset = file[name]
        if not dataset.shape:
            yield np.atleast_1d(dataset[()])
        elif vector and dataset.shape[-1] == 1:
            yield from (piece.ravel() for piece in sliced(dataset, rows))
        else:
            for start in range(0, dataset.shape[-1], rows):
                piece = dataset[..., start : start + rows].T
                yield piece.ravel() if vector else piece


def _matlab_text(path: Path, name: str, rows: int) -> Pieces:
    def text(codes: np.ndarray) -> str:
        return codes.astype("<u2").tobytes().decode("utf-16-le", errors="replace").rstrip()

    with h5py.File(path, "r") as file:
        dataset = file[name]
        limits.check_values(path, dataset.size)
        if _matlab_class(dataset) == "char":
            texts = [text(row) for row in dataset[()].T]
        else:
            cells = (file[reference] for reference in dataset[()].ravel())
            texts = [
                ""
                if cell.attrs.get("MATLAB_empty")
                else text(cell[()])
                if _matlab_class(cell) == "char"
                else str(np.squeeze(cell[()]))
                for cell in cells
            ]
    yield from sliced(text_array(texts), rows)
