"""What every mesh format gives, and which reader serves a file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np

from intervalprop.files import limits
from intervalprop.files.meshes.cells import Cells

# Extension to module, so that only the libraries of the format at hand are imported.
READERS = {
    **dict.fromkeys([".vtu", ".vtk", ".msh", ".med", ".xdmf", ".xmf", ".e", ".exo"], "others"),
}


@dataclass(frozen=True)
class Quantity:
    """Values not yet loaded: `[nodes or cells, *components]`, whose components may have names."""

    name: str
    centred: bool
    load: Callable[[], np.ndarray]
    components: Sequence[str] = ()

    @classmethod
    def of(
        cls, name: str, centred: bool, values: np.ndarray, components: Sequence[str] = ()
    ) -> "Quantity":
        return cls(name, centred, lambda: values, components)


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
        """The pieces of one mesh. A quantity that a piece lacks is NaN there."""
        if len(parts) == 1:
            return parts[0]
        held = [{(it.name, it.centred): it for it in part.quantities} for part in parts]

        def load(key: tuple[str, bool]) -> np.ndarray:
            found = [each[key].load() if key in each else None for each in held]
            shape = next(values.shape[1:] for values in found if values is not None)
            sizes = [len(part.cells.types if key[1] else part.cells.nodes) for part in parts]
            return np.concatenate(
                [
                    np.full((size, *shape), np.nan) if values is None else values
                    for size, values in zip(sizes, found, strict=True)
                ]
            )

        quantities = [
            Quantity(*key, partial(load, key), quantity.components)
            for key, quantity in {k: v for each in held for k, v in each.items()}.items()
        ]
        return cls(Cells.joined([part.cells for part in parts]), quantities)


def is_mesh(path: Path) -> bool:
    return path.suffix.lower() in READERS


def read_content(path: Path) -> Content:
    """Raises whatever its parser does: call it, and load its quantities, within `unreadable`."""
    limits.check_bytes(path, limits.MAX_UNSTREAMED_BYTES)
    content = import_module(f"{__package__}.{READERS[path.suffix.lower()]}").read(path)
    content.cells.check()
    return content
