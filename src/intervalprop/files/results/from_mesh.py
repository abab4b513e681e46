"""The outputs of one run, from a mesh file."""

import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from intervalprop.files.meshes.content import Content, Quantity, read_content
from intervalprop.files.results.components import meanings
from intervalprop.files.results.result import LAST_STEP, SCALARS, Mesh, Result, UnsuitableError
from intervalprop.files.store import unreadable

_NODE_NUMBERS = re.compile(r"(global|pedigree)?_?node_?(ids?|numbers?|labels?)", re.IGNORECASE)


def read(path: Path, names: Sequence[str]) -> Result:
    with unreadable(path), np.errstate(all="ignore"):
        content = read_content(path)
        candidates = [[it for _, it in meanings(path, content.quantities, name)] for name in names]
        chosen = _in_one_place(candidates, names, path)
        cells = dataclasses.replace(content.cells, centred=chosen[0].centred)
        points = cells.positions()
        columns = {it.name: _loaded(it, len(points)) for it in chosen}
        numbers = None if cells.centred else _node_numbers(content)
    if len(columns) < len(names):
        raise UnsuitableError(f"{path}: {list(names)} name one quantity twice. Give each once.")
    mesh = Mesh(points, ["x", "y", "z"], numbers=numbers, cells=cells)
    values = np.concatenate(list(columns.values()), axis=1, dtype=np.float64)
    gaps = [np.isnan(columns[it.name]).any(axis=1) for it in chosen if it.gaps]
    if any((gap != gaps[0]).any() for gap in gaps) or (np.any(gaps) and len(gaps) < len(chosen)):
        raise UnsuitableError(
            f"{path} has {list(names)} on different parts of the mesh. Fit a model to each."
        )
    if np.any(gaps) and not gaps[0].all():
        mesh, values = mesh.at(np.flatnonzero(~gaps[0])), values[~gaps[0]]
    return Result(
        mesh if len(mesh) > 1 else SCALARS,
        values,
        {name: its.shape[1] for name, its in columns.items()},
        time=content.time,
        notes=(LAST_STEP,) * (content.steps > 1),
    )


def _loaded(quantity: Quantity, count: int) -> np.ndarray:
    values = quantity.load()
    if len(values) != count or not values.size or values.dtype.kind not in "biuf":
        raise ValueError(f"'{quantity.name}' has {len(values):,} values for {count:,} points")
    return values.reshape(count, -1)


def _node_numbers(content: Content) -> np.ndarray | None:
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
