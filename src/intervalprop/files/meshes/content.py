"""What every mesh format gives, which reader serves a file, and what the readers share."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Generic, Literal, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from intervalprop.errors import InputError
from intervalprop.files import limits
from intervalprop.files.meshes.cells import Cells

# Extension to module, so that only the libraries of the format at hand are imported.
READERS = {
    **dict.fromkeys([".vtu", ".vtp", ".vts", ".vtr", ".vti"], "vtk_xml"),
    **dict.fromkeys([".pvtu", ".pvtp", ".pvts", ".pvtr", ".pvti", ".vtm", ".pvd"], "vtk_xml"),
    ".vtk": "vtk_legacy",
    **dict.fromkeys([".xdmf", ".xmf"], "xdmf"),
    **dict.fromkeys([".e", ".exo", ".ex2", ".exii"], "exodus"),
    ".msh": "gmsh",
    ".frd": "calculix",
    ".med": "med",
}

_WINDOW = 1 << 22
_CUT_SHORT = "it ends too early"

T = TypeVar("T")


@dataclass(frozen=True)
class Quantity:
    """Values not yet loaded: `[nodes or cells, *components]`, whose components may have names.

    Attributes:
        gaps: Whether the values come from `spread`, so that NaN means that there is none.
        aliases: The other names by which the solver's users know it.
        imaginary: Loads the imaginary part of complex values; `load` then gives the real one.
        cells: Its own mesh, if that is not the file's.
        is_amplitude: Whether it stands for complex values, though nobody asked for their size.
    """

    name: str
    centred: bool
    load: Callable[[], np.ndarray]
    components: Sequence[str] = ()
    gaps: bool = False
    aliases: Sequence[str] = ()
    imaginary: Callable[[], np.ndarray] | None = None
    cells: Cells | None = None
    is_amplitude: bool = False

    @classmethod
    def of(cls, name: str, centred: bool, values: np.ndarray) -> "Quantity":
        return cls(name, centred, lambda: values)


@dataclass(frozen=True)
class Step(Generic[T]):
    """One of the states in a file. The increments of a solver's step share its `number`."""

    number: int
    time: float | None
    load: Callable[[], T]
    name: str = ""

    def __str__(self) -> str:
        details = self.name or ("" if self.time is None else f"time {self.time:g}")
        return f"step {self.number}" + f" ({details})" * bool(details)


@dataclass(frozen=True)
class MeshFile:
    """A mesh with the last value of each quantity, at `time`, and the `steps` up to then."""

    cells: Cells
    quantities: list[Quantity]
    node_numbers: np.ndarray | None = None
    steps: Sequence[Step["MeshFile"]] = field(default_factory=list)
    time: float | None = None

    @classmethod
    def last_of(cls, steps: Sequence[Step["MeshFile"]]) -> "MeshFile":
        return replace(steps[-1].load(), steps=steps, time=steps[-1].time)

    @classmethod
    def joined(cls, parts: Sequence["MeshFile"]) -> "MeshFile":
        """The pieces of one mesh, some of which may be empty or lack a quantity."""
        parts = [part for part in parts if len(part.cells.nodes)]
        if not parts:
            raise ValueError("it has no nodes")
        if len(parts) == 1:
            return parts[0]
        for part in parts:
            part.cells.check()
        held = [{(it.name, it.centred): it for it in part.quantities} for part in parts]

        def load(key: tuple[str, bool]) -> np.ndarray:
            sizes = [len(part.cells.types if key[1] else part.cells.nodes) for part in parts]
            pieces = [each[key].load() if key in each else None for each in held]
            return stacked(pieces, sizes)

        quantities = [
            replace(quantity, load=partial(load, key), gaps=True)
            for key, quantity in {k: v for each in held for k, v in each.items()}.items()
        ]
        return cls(Cells.joined([part.cells for part in parts]), quantities)


def is_mesh(path: Path) -> bool:
    return path.suffix.lower() in READERS


def read_piece(path: Path) -> MeshFile:
    """A file that may be one of several, and empty.

    Raises whatever its parser does: call it, and load its quantities, within `unreadable`.
    """
    check_present(path)
    if not path.stat().st_size:
        raise InputError(f"{path} is empty.")
    limits.check_bytes(path, limits.MAX_UNSTREAMED_BYTES)
    return import_module(f"{__package__}.{READERS[path.suffix.lower()]}").read(path)


def check_present(path: Path) -> None:
    if not path.is_file():
        raise ValueError(f"it needs the file {path}, which is missing")


def spread(values: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
    """`count` rows, NaN but for `rows`. A NaN that the solver wrote becomes infinite."""
    full = np.full((count, *values.shape[1:]), np.nan)
    full[rows] = np.where(np.isnan(values), np.inf, values)
    return full


def stacked(pieces: Sequence[np.ndarray | None], sizes: Sequence[int]) -> np.ndarray:
    """The values of consecutive parts of a mesh, with gaps for the parts that have none."""
    present = [(it, size) for it, size in zip(pieces, sizes, strict=True) if it is not None]
    if any(len(values) != size for values, size in present):
        raise ValueError("a part of the mesh has too few or too many values")
    rows = np.flatnonzero(np.repeat([it is not None for it in pieces], sizes))
    return spread(np.concatenate([values for values, _ in present]), rows, sum(sizes))


def finder(numbers: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """A function from the file's numbers of nodes, or cells, to their positions in `numbers`."""
    order = np.argsort(numbers, kind="stable")
    ordered = numbers[order]

    def find(wanted: np.ndarray) -> np.ndarray:
        found = np.searchsorted(ordered, wanted).clip(max=len(order) - 1)
        if (unknown := ordered[found] != wanted).any():
            raise ValueError(f"it refers to number {wanted[unknown][0]}, which it does not list")
        return order[found]

    return find


class Cursor:
    """A position in a file. While `binary` is a byte order, numbers are bytes and not text."""

    def __init__(self, path: Path) -> None:
        self.path, self.at = path, 0
        self.binary: Literal["<", ">"] | None = None
        self.data = path.read_bytes()
        if self.data.startswith(b"\xef\xbb\xbf"):
            self.at = 3

    def line(self) -> str:
        """The rest of this line."""
        end = self.data.find(b"\n", self.at)
        start, self.at = self.at, len(self.data) if end < 0 else end + 1
        return self.data[start : self.at].decode(errors="replace").rstrip()

    def filled_line(self) -> str:
        """The next line that is not blank, or "" at the end."""
        while self.at < len(self.data):
            if line := self.line():
                return line
        return ""

    def until(self, mark: bytes) -> memoryview:
        """All before `mark`. The position is then that of the mark."""
        start, self.at = self.at, self.data.find(mark, self.at)
        if self.at < 0:
            raise ValueError(_CUT_SHORT)
        return memoryview(self.data)[start : self.at]

    def numbers(self, count: int, dtype: DTypeLike) -> np.ndarray:
        return self.converted(self.skip(count, dtype), count, dtype)

    def skip(self, count: int, dtype: DTypeLike) -> memoryview:
        """Pass over numbers, and give what `converted` needs should they be wanted."""
        start, count = self.at, int(count)
        limits.check_values(self.path, count)
        if self.binary:
            self.at += count * np.dtype(dtype).itemsize
        elif count > 0:
            self._skip_words(count)
        if count < 0 or self.at > len(self.data):
            raise ValueError(_CUT_SHORT)
        return memoryview(self.data)[start : self.at]

    def converted(self, data: memoryview, count: int, dtype: DTypeLike) -> np.ndarray:
        dtype = np.dtype(dtype)
        if self.binary:
            return np.frombuffer(data, dtype.newbyteorder(self.binary)).astype(dtype)
        values = from_text(bytes(data), whole=dtype.kind in "iu")
        if len(values) != count:
            raise ValueError("a number in it is garbled")
        return values

    def _skip_words(self, count: int) -> None:
        while True:
            size = min(_WINDOW, 32 * count + 64)
            window = self.data[self.at : self.at + size + 1]
            filled = np.frombuffer(window.ljust(size + 1), np.uint8) > 32
            ends = np.flatnonzero(filled[:-1] & ~filled[1:])
            if len(ends) >= count:
                self.at += int(ends[count - 1]) + 1
                return
            if len(window) <= size:
                raise ValueError(_CUT_SHORT)
            self.at, count = self.at + size, count - len(ends)


def from_text(text: str | bytes, whole: bool = False) -> np.ndarray:
    """Numbers between blanks."""
    dtype = np.int64 if whole else np.float64
    if not text or text.isspace():
        return np.empty(0, dtype)
    try:
        # Before NumPy 2.3, what follows a garbled number is dropped with a warning alone.
        with warnings.catch_warnings(action="error"):
            return np.fromstring(text, dtype, sep=" ")
    except (ValueError, DeprecationWarning):
        raise ValueError("a number in it is garbled") from None
