"""Write results chunk by chunk, atomically, in the format that the extension names."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path

import numpy as np

from intervalprop.atomic import replacing
from intervalprop.errors import InputError
from intervalprop.files.results import Mesh
from intervalprop.files.store import decoded, text_array

# Extension to module and class, so that only the libraries of the format at hand are imported.
_WRITERS = {
    ".csv": ("text", "TextWriter"),
    ".tsv": ("text", "TextWriter"),
    ".xlsx": ("workbook", "WorkbookWriter"),
    ".npz": ("arrays", "NpzWriter"),
    ".h5": ("arrays", "Hdf5Writer"),
    ".hdf5": ("arrays", "Hdf5Writer"),
    ".vtu": ("meshes", "VtuWriter"),
    ".xdmf": ("meshes", "XdmfWriter"),
    ".xmf": ("meshes", "XdmfWriter"),
}


class Writer(ABC):
    """Takes chunks of rows. Get one from `writing`."""

    def __init__(self, path: Path, scratch: Path) -> None:
        self.path = path
        self.rows = 0
        self._scratch = scratch
        self._shapes: dict[str, tuple[int, ...]] = {}
        self._attached: dict[str, np.ndarray] = {}

    def append(self, columns: Mapping[str, np.ndarray]) -> None:
        """Add rows. Every chunk has the same names, and the same shapes after the first axis."""
        arrays = {name: _storable(values) for name, values in columns.items()}
        counts = {values.shape[:1] for values in arrays.values()}
        if len(counts) != 1 or () in counts:
            raise ValueError("The arrays of a chunk must have the same number of rows.")
        shapes = {name: values.shape[1:] for name, values in arrays.items()}
        if not self._shapes:
            self._check_unused(shapes)
            self._shapes = shapes
            with _unwritable(self.path):
                self._start()
        elif shapes != self._shapes:
            raise ValueError(f"A chunk has the shapes {shapes}, but the first had {self._shapes}.")
        ((count,),) = counts
        with _unwritable(self.path):
            self._write({name: arrays[name] for name in self._shapes}, count)
        self.rows += count

    def attach(self, name: str, array: np.ndarray) -> None:
        """Add an array that has no row axis, such as coordinates. Text files leave it out."""
        self._check_unused([name])
        self._attached[name] = np.array(_storable(array))

    def locate(self, mesh: Mesh) -> None:
        """Say where the fields lie, before the first chunk."""
        if mesh.points.shape[1]:
            self.attach("coordinates", mesh.points)

    def _check_unused(self, names: Iterable[str]) -> None:
        for name in names:
            if name in self._shapes or name in self._attached:
                raise InputError(f"{self.path} would hold '{name}' twice. Rename it in the input.")

    @abstractmethod
    def _start(self) -> None:
        """Begin the file, now that names and shapes are known."""

    @abstractmethod
    def _write(self, arrays: dict[str, np.ndarray], rows: int) -> None:
        """Write one checked chunk."""

    @abstractmethod
    def _finish(self) -> None:
        """Complete the scratch file."""

    @abstractmethod
    def _close(self) -> None:
        """Release what is open, whether or not the file was completed."""


def check_name(path: Path) -> None:
    if path.suffix.lower() not in _WRITERS:
        raise InputError(
            f"{path}: the extension chooses the output format. Use one of {', '.join(_WRITERS)}."
        )
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file to write.")


@contextmanager
def writing(path: str | Path) -> Iterator[Writer]:
    """Yield a writer for `path`, which appears only if the block succeeds."""
    check_name(path := Path(path).expanduser())
    module, name = _WRITERS[path.suffix.lower()]
    kind = getattr(import_module(f"{__package__}.{module}"), name)
    with ExitStack() as stack:
        with _unwritable(path):
            scratch = stack.enter_context(replacing(path))
            scratch.touch()
            writer = kind(path, scratch)
            stack.callback(writer._close)
        yield writer
        with _unwritable(path):
            writer._finish()
            stack.close()


@contextmanager
def _unwritable(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror or error}). Close it in other programs, "
            "or choose another place."
        ) from error


def _storable(array: np.ndarray) -> np.ndarray:
    """Numbers, truth values and text stay as they are; dates and the like become text."""
    values = np.asarray(array)
    if values.dtype.kind in "biufU":
        return values
    flat = values.ravel()
    if values.dtype.kind in "SO":
        return decoded(flat).reshape(values.shape)
    return text_array([str(value) for value in flat]).reshape(values.shape)
