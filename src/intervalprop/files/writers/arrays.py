"""NPZ and HDF5 output.

Chunks wait in a temporary file, because the number of rows and the width of the longest text are
known only at the end.
"""

import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from numpy.lib import format as npy_format

from intervalprop.errors import InputError
from intervalprop.files.writers.writer import Writer

Spooled = tuple[str, tuple[int, ...], np.dtype, Iterable[np.ndarray]]


class _SpoolingWriter(Writer):
    def __init__(self, path: Path, scratch: Path) -> None:
        super().__init__(path, scratch)
        self._spool = tempfile.TemporaryFile(dir=scratch.parent)  # noqa: SIM115
        self._offsets: dict[str, list[int]] = {}
        self._dtypes: dict[str, set[np.dtype]] = {}

    def _start(self) -> None:
        self._offsets = {name: [] for name in self._shapes}
        self._dtypes = {name: set() for name in self._shapes}

    def _write(self, arrays: dict[str, np.ndarray], rows: int) -> None:
        for name, array in arrays.items():
            values = _plain(array)
            self._offsets[name].append(self._spool.tell())
            self._dtypes[name].add(values.dtype)
            npy_format.write_array(self._spool, values, allow_pickle=False)

    def _close(self) -> None:
        self._spool.close()

    def _arrays(self) -> Iterator[Spooled]:
        """Name, shape, type and consecutive pieces of every array."""
        for name, shape in self._shapes.items():
            dtype = np.result_type(*self._dtypes[name])
            yield name, (self.rows, *shape), dtype, self._pieces(name, dtype)
        for name, array in self._attached.items():
            values = _plain(array)
            yield name, values.shape, values.dtype, [values]

    def _pieces(self, name: str, dtype: np.dtype) -> Iterator[np.ndarray]:
        for offset in self._offsets[name]:
            self._spool.seek(offset)
            yield npy_format.read_array(self._spool, allow_pickle=False).astype(dtype, copy=False)


class NpzWriter(_SpoolingWriter):
    def _finish(self) -> None:
        with zipfile.ZipFile(self._scratch, "w") as archive:
            for name, shape, dtype, pieces in self._arrays():
                descr = npy_format.dtype_to_descr(dtype)
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    header = {"descr": descr, "fortran_order": False, "shape": shape}
                    npy_format.write_array_header_1_0(member, header)
                    for piece in pieces:
                        member.write(piece.tobytes())


class Hdf5Writer(_SpoolingWriter):
    def _finish(self) -> None:
        import h5py

        with h5py.File(self._scratch, "w", track_order=True) as file:
            for name, shape, dtype, pieces in self._arrays():
                text = dtype.kind == "U"
                try:
                    dataset = file.create_dataset(
                        name, shape, h5py.string_dtype() if text else dtype
                    )
                except (ValueError, TypeError) as error:
                    raise InputError(
                        f"{self.path}: '{name}' is not a free name in HDF5, where / separates "
                        "groups. Rename it in the input, or write .npz instead."
                    ) from error
                start = 0
                for piece in pieces:
                    where = slice(start, start + len(piece)) if shape else ()
                    dataset[where] = piece.astype(object) if text else piece
                    start += len(piece) if shape else 0


def _plain(values: np.ndarray) -> np.ndarray:
    """An array that needs no pickle: objects, which are mixed text and numbers, become text."""
    return values.astype(str) if values.dtype.hasobject else values
