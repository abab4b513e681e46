"""What every mesh format gives, and which reader serves a file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np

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
    ".frd": "frd",
    ".med": "med",
}


@dataclass(frozen=True)
class Quantity:
    """Values not yet loaded: `[nodes or cells, *components]`, whose components may have names.

    Attributes:
        gaps: Whether the values come from `spread`, so that NaN means that there is none.
        aliases: The other names by which the solver's users know it.
    """

    name: str
    centred: bool
    load: Callable[[], np.ndarray]
    components: Sequence[str] = ()
    gaps: bool = False
    aliases: Sequence[str] = ()

    @classmethod
    def of(cls, name: str, centred: bool, values: np.ndarray) -> "Quantity":
        return cls(name, centred, lambda: values)


@dataclass(frozen=True)
class Content:
    """A mesh with its quantities, at the last of the file's `steps`, whose `time` may be known."""

    cells: Cells
    quantities: list[Quantity]
    node_numbers: np.ndarray | None = None
    steps: int = 1
    time: float | None = None

    @classmethod
    def joined(cls, parts: Sequence["Content"]) -> "Content":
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


def read_content(path: Path) -> Content:
    """Raises whatever its parser does: call it, and load its quantities, within `unreadable`."""
    content = read_piece(path)
    content.cells.check()
    return content


def read_piece(path: Path) -> Content:
    """A file that may be one of several, and empty."""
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
