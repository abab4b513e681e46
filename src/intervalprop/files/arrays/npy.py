"""NumPy's .npy and .npz files, read in slices and never unpickled."""

import math
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from intervalprop.errors import InputError
from intervalprop.files import limits
from intervalprop.files.arrays.entries import Entry, Pieces
from intervalprop.files.table import Block, Table

Opener = Callable[[], AbstractContextManager[IO[bytes]]]

_BLOCK_BYTES = 8_000_000


def entries(path: Path) -> list[Entry]:
    """The members of an .npz file, or the one array of an .npy file, named by its stem."""
    if path.suffix.lower() == ".npy":
        return _described(path.stem, lambda: path.open("rb"))
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    return [
        entry
        for member in members
        for entry in _described(member.filename[:-4], partial(_member, path, member))
    ]


def table(path: Path) -> Table | None:
    """An .npy file as a table, if it is a plain matrix or a list of records."""
    with path.open("rb") as stream:
        shape, _, dtype = _header(stream)
    if dtype.hasobject:
        raise InputError(
            f"{path} holds pickled Python objects, which are never loaded. "
            "Save plain arrays with numpy.savez."
        )
    if len(shape) != (1 if dtype.names else 2):
        return None
    width = len(dtype.names) if dtype.names else shape[1]
    limits.check_columns(path, width)
    labels = list(dtype.names or (f"c{i + 1}" for i in range(width)))
    row_bytes = max(1, dtype.itemsize * math.prod(shape[1:]))

    def blocks() -> Iterator[Block]:
        start = 0
        for piece in _pieces(lambda: path.open("rb"), max(1, _BLOCK_BYTES // row_bytes)):
            columns = [piece[name] for name in dtype.names] if dtype.names else list(piece.T)
            stop = start + len(piece)
            yield Block(columns, np.arange(start, stop) + 1, stop / shape[0])
            start = stop

    return Table(path, labels, blocks, declared_rows=shape[0])


@contextmanager
def _member(path: Path, member: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
    with zipfile.ZipFile(path) as archive, archive.open(member) as stream:
        yield stream


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    version = npy_format.read_magic(stream)
    if version == (1, 0):
        return npy_format.read_array_header_1_0(stream, max_header_size=1_000_000)
    shape, fortran, dtype = npy_format.read_array_header_2_0(stream, max_header_size=1_000_000)
    if version == (3, 0) and dtype.names:  # Version 3 differs only in having UTF-8 field names.
        dtype.names = tuple(name.encode("latin-1").decode() for name in dtype.names)
    return shape, fortran, dtype


def _described(name: str, opener: Opener) -> list[Entry]:
    with opener() as stream:
        shape, _, dtype = _header(stream)
    if dtype.hasobject:
        return [Entry.refused(name, "pickled Python objects", shape)]
    return Entry(name, shape, partial(_pieces, opener)).fields(dtype)


def _pieces(opener: Opener, rows: int) -> Pieces:
    with opener() as stream:
        shape, fortran, dtype = _header(stream)
        if not shape or rows >= shape[0]:
            if 0 not in shape:
                yield (
                    _next(stream, shape[::-1], dtype).T if fortran else _next(stream, shape, dtype)
                )
        elif fortran:
            # A row is scattered over the whole array, and a compressed stream cannot seek.
            with tempfile.TemporaryFile() as unpacked:
                shutil.copyfileobj(stream, unpacked)
                unpacked.flush()
                for start in range(0, shape[0], rows):
                    mapped = np.memmap(unpacked, dtype, "r", shape=shape, order="F")
                    yield np.array(mapped[start : start + rows])
        else:
            for start in range(0, shape[0], rows):
                yield _next(stream, (min(rows, shape[0] - start), *shape[1:]), dtype)


def _next(stream: IO[bytes], shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    size = math.prod(shape) * dtype.itemsize
    data = bytearray()
    while len(data) < size:
        if not (part := stream.read(min(_BLOCK_BYTES, size - len(data)))):
            raise EOFError("an array is shorter than it declares")
        data += part
    return np.frombuffer(data, dtype).reshape(shape)
