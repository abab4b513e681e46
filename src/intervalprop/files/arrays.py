"""Named arrays, whose first axis counts the rows: from NumPy, PyTorch and MATLAB.

Nothing is unpickled. NumPy's files are read in slices, and MATLAB's from v7.3 on are HDF5.
"""

import math
import pickle
import shutil
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np
from numpy.lib import format as npy_format

from intervalprop.errors import InputError
from intervalprop.files import limits
from intervalprop.files.naming import trimmed
from intervalprop.files.store import (
    BadValueError,
    Block,
    Readings,
    Store,
    TableStore,
    check_rows,
    decoded,
    finite_floats,
    text_array,
)

if TYPE_CHECKING:
    import torch

Pieces = Generator[np.ndarray, None, None]

Opener = Callable[[], AbstractContextManager[IO[bytes]]]

_BLOCK_BYTES = 8_000_000


@dataclass(frozen=True)
class Entry:
    """An array not yet loaded. `pieces(rows)` yields it in slices; a scalar comes in one."""

    name: str
    shape: tuple[int, ...]
    pieces: Callable[[int], Pieces]
    refusal: str = ""  # What the entry holds, if that is never loaded.

    @classmethod
    def of(cls, name: str, values: np.ndarray) -> "Entry":
        return cls(name, values.shape, partial(sliced, values))

    @classmethod
    def refused(cls, name: str, holds: str, shape: tuple[int, ...] = ()) -> "Entry":
        return cls(name, shape, partial(sliced, np.empty(0)), holds)

    def load(self) -> np.ndarray:
        if 0 in self.shape:
            return np.empty(self.shape)
        with closing(self.pieces(self.shape[0] if self.shape else 1)) as pieces:
            return next(pieces)

    def fields(self, dtype: np.dtype) -> list["Entry"]:
        """One entry `name/field` for each field of a structured array; else the entry itself."""

        def pieces(field: str, rows: int) -> Pieces:
            for piece in self.pieces(rows):
                yield np.array(piece[field])

        return [
            Entry(f"{self.name}/{field}", self.shape + dtype[field].shape, partial(pieces, field))
            for field in dtype.names or ()
        ] or [self]


def sliced(values: np.ndarray, rows: int) -> Pieces:
    """An array in slices of `rows` rows."""
    if not values.shape:
        yield values
        return
    for start in range(0, len(values), rows):
        yield values[start : start + rows]


class Arrays(Store):
    """The arrays of a file or folder. A chunk has only the entries that follow the rows."""

    is_table = False

    def __init__(
        self, path: Path, entries: list[Entry], whole: "Arrays | None" = None, start: int = 0
    ) -> None:
        self.path = path
        self.labels = whole.labels if whole else [trimmed(entry.name) for entry in entries]
        self.whole = whole or self
        self._entries = entries
        self._start = start

    def numbers(self, positions: Sequence[int]) -> dict[int, np.ndarray]:
        self._check_loadable(positions)
        limits.check_values(self.path, sum(math.prod(self._entries[p].shape) for p in positions))
        result = {}
        for position in positions:
            try:
                result[position] = finite_floats(self._entries[position].load())
            except BadValueError as bad:
                raise InputError(f"{self.place(position, bad.index)}: {bad}") from None
        return result

    def readings(self, positions: Sequence[int]) -> Readings:
        limits.check_values(self.path, sum(math.prod(self._entries[p].shape) for p in positions))
        return super().readings(positions)

    def unchecked(self, position: int) -> np.ndarray:
        """An entry as it is stored, be it text or hold NaN."""
        self._check_loadable([position])
        limits.check_values(self.path, math.prod(self._entries[position].shape))
        return decoded(self._entries[position].load())

    def identifiers(self, positions: Sequence[int], rows: int) -> dict[int, np.ndarray]:
        result = {}
        for position in positions:
            entry = self._entries[position]
            if entry.shape != (rows,):
                continue
            if entry.refusal:
                self._warn_left_out(entry)
            elif (values := decoded(entry.load())).dtype.kind != "V":
                result[position] = values
        return result

    def chunks(self, positions: Sequence[int], rows: int) -> Iterator[tuple[Store, float]]:
        self._check_loadable(positions)
        shapes = {position: self._entries[position].shape for position in positions}
        if not shapes:
            raise InputError(f"{self.path}: name at least one array to read.")
        check_rows(self, shapes)
        total = shapes[positions[0]][0]
        per_row = sum(math.prod(shape[1:]) for shape in shapes.values())
        limits.check_values(self.path, min(rows, total) * per_row)
        with ExitStack() as stack:
            streams = {}
            for position, entry in enumerate(self._entries):
                if entry.shape == (total,) and entry.refusal:
                    self._warn_left_out(entry)
                elif position in shapes or entry.shape == (total,):
                    streams[position] = stack.enter_context(closing(entry.pieces(rows)))
            for start in range(0, total, rows):
                entries = [
                    Entry.of(label, next(streams[position]))
                    if position in streams
                    else Entry.refused(label, "data that was not asked for in this chunk")
                    for position, label in enumerate(self.labels)
                ]
                yield Arrays(self.path, entries, self, start), min(start + rows, total) / total

    def place(self, position: int, index: tuple[int, ...]) -> str:
        where = f"{self.path}, array '{self.labels[position]}'"
        if not index:
            return where
        row = self._start + index[0]
        return f"{where}, row {row + 1} (index {[row, *index[1:]]})"

    def _check_loadable(self, positions: Sequence[int]) -> None:
        for position in positions:
            if (entry := self._entries[position]).refusal:
                raise InputError(
                    f"{self.path}: '{entry.name}' holds {entry.refusal}, which cannot be read. "
                    "Save it as a plain array of real numbers."
                )

    def _warn_left_out(self, entry: Entry) -> None:
        warnings.warn(
            f"{self.path}: '{entry.name}' holds {entry.refusal} and is left out. "
            "To keep it as an identifier, save it as plain text or numbers.",
            stacklevel=2,
        )


def numpy_entries(path: Path) -> list[Entry]:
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


def numpy_table(path: Path) -> TableStore | None:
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

    return TableStore(path, labels, blocks, declared_rows=shape[0])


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


def torch_entries(path: Path) -> list[Entry]:
    """The tensors by key (`outer/inner` when nested); a lone tensor is named by the file's stem."""
    import torch

    limits.check_bytes(path, limits.MAX_UNSTREAMED_BYTES)
    try:
        content = torch.load(path, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError as error:
        raise InputError(
            f"{path} is damaged or holds pickled Python objects, which are never loaded. "
            "Save a plain dictionary of tensors."
        ) from error
    return list(_tensors_in("", content if isinstance(content, dict) else {path.stem: content}))


def _tensors_in(prefix: str, content: dict[Any, Any]) -> Iterator[Entry]:
    import torch

    for key, value in content.items():
        name = f"{prefix}{key}"
        if isinstance(value, dict):
            yield from _tensors_in(f"{name}/", value)
        elif isinstance(value, torch.Tensor):
            if value.layout != torch.strided or value.is_quantized or value.is_nested:
                yield Entry.refused(name, "a sparse, nested or quantised tensor")
            else:
                yield Entry(name, tuple(value.shape), partial(_tensor_pieces, value))
        elif isinstance(value, list | tuple) and set(map(type, value)) in ({str}, {int}, {float}):
            yield Entry.of(name, np.array(value))
        else:
            yield Entry.refused(name, f"a Python {type(value).__name__}")


def _tensor_pieces(tensor: "torch.Tensor", rows: int) -> Pieces:
    if tensor.is_floating_point() and tensor.element_size() < 4:  # NumPy has no bfloat16.
        tensor = tensor.float()
    yield from sliced(tensor.numpy(force=True), rows)


def hdf5_entries(path: Path) -> list[Entry]:
    from intervalprop.files import hdf5

    return hdf5.entries(path)


def matlab_entries(path: Path) -> list[Entry]:
    """Every variable, with vectors made 1-D and the fields of a struct named `struct/field`."""
    import scipy.io

    with path.open("rb") as stream:
        start = stream.read(520)
    if b"\x89HDF" in (start[:4], start[512:516]):
        return hdf5_entries(path)
    limits.check_bytes(path, limits.MAX_UNSTREAMED_BYTES)
    with path.open("rb") as stream:
        # SciPy cannot list an object, such as a string or a table, and calls them all "None".
        old = scipy.io.matlab.matfile_version(stream)[0] == 0
        parts = [("all", stream)] if old else scipy.io.matlab.varmats_from_mat(stream)
        named = [part for name, part in parts if name]
        limits.check_values(path, sum(map(_matlab_size, named)))
        return [
            entry
            for part in named
            for name, value in scipy.io.loadmat(part).items()
            if not name.startswith("__")
            for entry in _matlab_arrays_in(_own_name(name, value), value)
        ]


def _matlab_size(part: IO[bytes]) -> int:
    import scipy.io

    try:
        return sum(math.prod(shape) for _, shape, _ in scipy.io.whosmat(part))
    except TypeError:
        return 0


def _own_name(name: str, value: Any) -> str:
    import scipy.io

    opaque = name == "None" and isinstance(value, scipy.io.matlab.MatlabOpaque)
    return value[0][0].decode(errors="replace") if opaque else name


def _matlab_arrays_in(name: str, value: Any) -> Iterator[Entry]:
    if type(value) is not np.ndarray:
        yield Entry.refused(name, "a sparse matrix or a MATLAB object, such as a string or table")
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _matlab_arrays_in(f"{name}/{field}", value.flat[0][field])
    else:
        values = value.ravel() if value.ndim == 2 and 1 in value.shape else value
        if values.dtype.kind == "U":  # The rows of a character matrix are padded with spaces.
            yield Entry.of(name, np.strings.rstrip(values))
        elif not values.dtype.hasobject:
            yield Entry.of(name, values)
        elif values.ndim == 1 and all(map(_is_text, values)):
            yield Entry.of(name, text_array(["".join(cell) for cell in values]))
        else:
            yield Entry.refused(name, "a cell or struct array", values.shape)


def _is_text(cell: Any) -> bool:
    return isinstance(cell, np.ndarray) and cell.dtype.kind == "U" and cell.ndim == 1
