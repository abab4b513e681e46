"""One run's outputs from a mesh file, or from the tables that CalculiX prints."""

import dataclasses
import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from intervalprop.files.meshes.calculix_tables import Printout, read_listings
from intervalprop.files.meshes.cells import Cells
from intervalprop.files.meshes.content import MeshFile, Quantity, Step, read_piece
from intervalprop.files.results.components import guesses, meanings
from intervalprop.files.results.result import (
    SCALARS,
    AbsentError,
    Extent,
    Mesh,
    Result,
    UnsuitableError,
)
from intervalprop.files.results.steps import Series
from intervalprop.files.store import unreadable

_NODE_NUMBERS = re.compile(r"(global|pedigree)?_?node_?(ids?|numbers?|labels?)", re.IGNORECASE)
# VTK's marks for a cell that is a copy, refined or hidden, and for a point that is either.
_GHOST_CELL, _COPIED_POINT, _HIDDEN_POINT = 1 | 8 | 32, 1, 2


def from_mesh(path: Path, names: Sequence[str]) -> Series:
    with unreadable(path), np.errstate(all="ignore"):
        content = read_piece(path)
    steps = [
        Step(it.number, it.time, partial(_on_mesh, path, names, it.load, it.time))
        for it in content.steps
    ]
    return Series(steps, partial(_on_mesh, path, names, lambda: content, content.time))


def _on_mesh(
    path: Path, names: Sequence[str], load: Callable[[], MeshFile], time: float | None
) -> Result:
    with unreadable(path), np.errstate(all="ignore"):
        content = load()
        content.cells.check()
        meant = [meanings(path, content.quantities, name) for name in names]
        chosen = _in_one_place([[it for _, it in each] for each in meant], names, path)
        cells = dataclasses.replace(_shared_cells(chosen, content, path), centred=chosen[0].centred)
        points, own = cells.positions(), chosen[0].cells is not None
        columns = {it.name: _loaded(it, len(points)) for it in chosen}
        numbers = None if cells.centred or own else _node_numbers(content)
        hidden = np.zeros(len(points), bool) if own else _hidden(content, cells)
    if len(columns) < len(names):
        raise UnsuitableError(f"{path}: {list(names)} name one quantity twice. Give each once.")
    mesh = Mesh(points, ["x", "y", "z"], numbers=numbers, cells=cells)
    values = np.concatenate(list(columns.values()), axis=1, dtype=np.float64)
    gaps = [np.isnan(columns[it.name]).any(axis=1) for it in chosen if it.gaps]
    if any((gap != gaps[0]).any() for gap in gaps) or (np.any(gaps) and len(gaps) < len(chosen)):
        raise UnsuitableError(
            f"{path} has {list(names)} on different parts of the mesh. Fit a model to each."
        )
    if (blank := np.any([hidden, *gaps], axis=0)).any() and not blank.all():
        mesh, values = mesh.at(np.flatnonzero(~blank)), values[~blank]
    outputs = {name: its.shape[1] for name, its in columns.items()}
    result = Result(mesh if len(mesh) > 1 else SCALARS, values, outputs, extent=Extent(time))
    return _with_guesses(result, [(each[0][0], it) for each, it in zip(meant, chosen, strict=True)])


def _with_guesses(result: Result, meant: Sequence[tuple[Quantity, Quantity]]) -> Result:
    """What vibrates goes as far below zero as its amplitude lies above."""
    swings = np.repeat([part.is_amplitude for _, part in meant], list(result.outputs.values()))
    below = np.where(swings, result.span[1] - result.span[0], 0)
    notes = tuple(note for pair in meant for note in guesses(*pair))
    return dataclasses.replace(result, notes=notes, unread=np.stack([below, 0 * swings]))


def _shared_cells(chosen: list[Quantity], content: MeshFile, path: Path) -> Cells:
    first, *others = (it.cells or content.cells for it in chosen)
    if not all(it is first or np.array_equal(it.nodes, first.nodes) for it in others):
        raise UnsuitableError(
            f"{path} has {[it.name for it in chosen]} at different points. Fit a model to each."
        )
    return first


def _hidden(content: MeshFile, cells: Cells) -> np.ndarray:
    """The cells or nodes that VTK does not show, and whose values may be anything."""
    count = len(cells.types if cells.centred else cells.nodes)

    def marked(name: str, centred: bool, missing: int = 0) -> np.ndarray:
        size = len(cells.types if centred else cells.nodes)
        found = (it for it in content.quantities if (it.name, it.centred) == (name, centred))
        values = next((_loaded(it, size)[:, 0] for it in found), np.full(size, missing))
        return np.nan_to_num(values, nan=missing).astype(np.int64)

    if not any(it.name.startswith("vtk") for it in content.quantities) or not count:
        return np.zeros(count, bool)
    ghosts = (marked("vtkGhostType", True) & _GHOST_CELL > 0) | (marked("vtkGhostLevels", True) > 0)
    marks = marked("vtkGhostType", False)
    nodes = (marks & _HIDDEN_POINT > 0) | (marked("vtkValidPointMask", False, 1) == 0)
    if not len(cells.types):
        return nodes | (marks & _COPIED_POINT > 0)
    ghosts |= np.logical_or.reduceat(nodes[cells.connectivity], cells.offsets[:-1])
    if cells.centred:
        return ghosts
    # A copied point on a cell that is shown has its owner's value, and that cell needs it.
    used, shown = (np.zeros(count, bool) for _ in range(2))
    used[cells.connectivity] = True
    marked_cells = marked("vtkGhostType", True) & _GHOST_CELL > 0
    shown[cells.connectivity[~marked_cells.repeat(np.diff(cells.offsets))]] = True
    return nodes | (~shown & (used | (marks & _COPIED_POINT > 0)))


def _loaded(quantity: Quantity, count: int) -> np.ndarray:
    values = quantity.load()
    if len(values) != count or not values.size or values.dtype.kind not in "biuf":
        raise ValueError(f"'{quantity.name}' has {len(values):,} values for {count:,} points")
    return values.reshape(count, -1)


def _node_numbers(content: MeshFile) -> np.ndarray | None:
    if content.node_numbers is not None:
        return content.node_numbers.reshape(len(content.cells.nodes), 1)
    for quantity in content.quantities:
        if not quantity.centred and _NODE_NUMBERS.fullmatch(quantity.name):
            return _loaded(quantity, len(content.cells.nodes))
    return None


def _in_one_place(
    candidates: list[list[Quantity]], names: Sequence[str], path: Path
) -> list[Quantity]:
    """Cell values come first: where a file has both, those at the nodes are their averages."""
    for centred in (True, False):
        chosen = [[it for it in each if it.centred == centred] for each in candidates]
        if all(chosen):
            return [each[-1] for each in chosen]
    at_nodes = [name for name, each in zip(names, chosen, strict=True) if each]
    at_cells = [name for name in names if name not in at_nodes]
    raise UnsuitableError(
        f"{path} has {at_nodes} at the nodes and {at_cells} on the cells, and averaging either "
        "would hide its peaks. Fit a model to each."
    )


def from_printed(path: Path, names: Sequence[str]) -> Series:
    """From CalculiX's .dat file. `U@TIP` is U on the set TIP."""
    with unreadable(path):
        steps = read_listings(path)
    last = {(it.quantity.name, it.set): it for step in steps for it in step.load()}
    read = partial(_printed, path, names)
    return Series(
        [Step(it.number, it.time, partial(read, it.load())) for it in steps],
        partial(read, list(last.values())),
    )


def _printed(path: Path, names: Sequence[str], listings: list[Printout]) -> Result:
    with unreadable(path):
        chosen, parts = zip(*(_listed(path, listings, name) for name in names), strict=True)
        columns = [it.load() for it in parts]
        numbers, *others = [it.numbers() for it in chosen]
    mesh = SCALARS
    if any(len(values) > 1 for values in columns):
        if not all(np.array_equal(numbers, other) for other in others):
            raise UnsuitableError(
                f"{path} lists {list(names)} at different points. Fit a model to each, or bound "
                f"scalars such as max({names[0]})."
            )
        labels = ["node"] if numbers.shape[1] == 1 else ["element", "point"]
        mesh = Mesh(numbers, labels, numbers=numbers)
    result = Result(
        mesh,
        np.column_stack([values.reshape(len(mesh), -1) for values in columns]),
        {name: values.size // len(mesh) for name, values in zip(names, columns, strict=True)},
        extent=Extent(max((it.time for it in chosen if it.time is not None), default=None)),
    )
    return _with_guesses(result, [(a.quantity, b) for a, b in zip(chosen, parts, strict=True)])


def _listed(path: Path, listings: list[Printout], name: str) -> tuple[Printout, Quantity]:
    wanted = re.search(r"@([^()]*)", name)
    bare = name.replace(wanted[0], "") if wanted else name
    found = [
        (listing, part)
        for whole, part in meanings(path, [it.quantity for it in listings], bare)
        for listing in listings
        if listing.quantity is whole
    ]
    sets = [listing.set for listing, _ in found]
    found = [it for it in found if not wanted or wanted[1].upper() == it[0].set.upper()]
    if len(found) != 1:
        raise (UnsuitableError if found else AbsentError)(
            f"{path} lists '{bare}' for the sets {sets}. Choose one, as in {bare}@{sets[0]}."
        )
    return found[0]
