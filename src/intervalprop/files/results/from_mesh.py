"""The outputs of one run, from a mesh file."""

import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from intervalprop.errors import InputError
from intervalprop.files.meshes.content import Content, Quantity, read_content
from intervalprop.files.naming import folded
from intervalprop.files.results.components import part_of, parts_of
from intervalprop.files.results.result import SCALARS, Mesh, Result, UnsuitableError
from intervalprop.files.store import unreadable

_NODE_NUMBERS = re.compile(r"(global|pedigree)?_?node_?(ids?|numbers?|labels?)", re.IGNORECASE)


def read(path: Path, names: Sequence[str]) -> Result:
    with unreadable(path):
        content = read_content(path)
        chosen = _in_one_place([_candidates(path, content, name) for name in names], names, path)
        cells = dataclasses.replace(content.cells, centred=chosen[0].centred)
        points = cells.positions()
        columns = {it.name: _loaded(it, len(points)) for it in chosen}
        numbers = None if cells.centred else _node_numbers(content)
    if len(columns) < len(names):
        raise UnsuitableError(f"{path}: {list(names)} name one quantity twice. Give each once.")
    mesh = Mesh(points, ["x", "y", "z"], numbers=numbers, cells=cells)
    return Result(
        mesh if len(points) > 1 else SCALARS,
        np.concatenate(list(columns.values()), axis=1, dtype=np.float64),
        {name: values.shape[1] for name, values in columns.items()},
        time=content.time,
        notes=("The result files hold several steps: the last is used.",) * (content.steps > 1),
    )


def _loaded(quantity: Quantity, count: int) -> np.ndarray:
    values = quantity.load()
    if len(values) != count or not values.size or values.dtype.kind not in "biuf":
        raise ValueError(f"'{quantity.name}' has {len(values):,} values for {count:,} points")
    return values.reshape(count, -1)


def _node_numbers(content: Content) -> np.ndarray | None:
    if content.node_numbers is not None:
        return content.node_numbers[:, None]
    for quantity in content.quantities:
        if not quantity.centred and _NODE_NUMBERS.fullmatch(quantity.name):
            return _loaded(quantity, len(content.cells.nodes))
    return None


def _candidates(path: Path, content: Content, name: str) -> list[Quantity]:
    """The quantities that `name` may mean: one at the nodes, one at the cells, or both."""
    held = content.quantities
    found = (
        [it for it in held if it.name == name]
        or [it for it in held if folded(it.name) == folded(name)]
        or [it for it in held if folded(re.sub(r"[\[(].*[\])]$", "", it.name)) == folded(name)]
        or [part for it in held if (part := part_of(it, name))]
    )
    if len(spellings := {it.name for it in found}) > 1:
        raise UnsuitableError(
            f"{path}: '{name}' could mean {sorted(spellings)}. Spell it as the file does."
        )
    if not found:
        listed = ", ".join(dict.fromkeys(f"'{it.name}'" for it in held[:30])) or "no values"
        near = [it for it in held if folded(name).startswith(folded(it.name))]
        parts = f" {near[0].name} has the parts {', '.join(parts_of(near[0]))}." if near else ""
        raise InputError(f"{path} has no '{name}'. It holds {listed}.{parts}")
    return found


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
