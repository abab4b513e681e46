"""Which point of one run's mesh is which of another's, or else whether they cover one region."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from intervalprop.errors import InputError
from intervalprop.files.interpolation import uncovered
from intervalprop.files.results.result import Mesh

# Solvers print five or six digits of a position.
_ROUNDING = 2e-5
_SAMPLE = 2000


@dataclass(frozen=True)
class Match:
    """`order` lists the run's row for each point of the reference; None if they agree as they are.

    `moved` says that the nodes are the same ones, at other positions.
    """

    order: np.ndarray | None = None
    moved: bool = False


def match(mesh: Mesh, reference: Mesh) -> Match | None:
    """None if the meshes differ in more than the order and the positions of their points."""
    if mesh.points.shape != reference.points.shape:
        return None
    if not mesh.points.size:
        return Match()
    numbered = _by_number(mesh, reference)
    unplaced = _is_only_numbered(mesh) or _is_only_numbered(reference)
    if numbered and (unplaced or _coincide(mesh.points, numbered.order, reference.points)):
        return numbered
    if placed := _by_position(mesh, reference):
        return placed
    if mesh.history or unplaced:
        return None
    if mesh.cells and reference.cells and mesh.cells.has_topology_of(reference.cells):
        return Match(moved=True)
    if numbered and _keeps_neighbours(_ordered(mesh.points, numbered.order), reference.points):
        return Match(numbered.order, moved=True)
    stretched = _by_position(*(Mesh(_relative(it.points)) for it in (mesh, reference)))
    return stretched and Match(stretched.order, moved=True)


def is_part(mesh: Mesh, reference: Mesh) -> bool:
    """Whether `mesh` lists only some points of `reference`, as a file that was cut short does."""
    if len(mesh) >= len(reference) or mesh.cells:
        return False
    if mesh.numbers is None or reference.numbers is None:
        return _coincide(mesh.points, None, reference.points[: len(mesh)])
    distance, index = KDTree(reference.numbers).query(mesh.numbers)
    return not distance.any() and _coincide(reference.points, index, mesh.points)


def _is_only_numbered(mesh: Mesh) -> bool:
    return mesh.numbers is not None and np.array_equal(mesh.numbers, mesh.points)


def _by_number(mesh: Mesh, reference: Mesh) -> Match | None:
    if mesh.numbers is None or reference.numbers is None:
        return None
    if np.array_equal(mesh.numbers, reference.numbers):
        return Match()
    order = _aligned(mesh.numbers, reference.numbers)
    return Match(order) if np.array_equal(mesh.numbers[order], reference.numbers) else None


def _by_position(mesh: Mesh, reference: Mesh) -> Match | None:
    ours, theirs = mesh.points, reference.points
    cells = mesh.cells, reference.cells
    same_cells = not (cells[0] and cells[1]) or cells[0].has_topology_of(cells[1])
    if np.array_equal(ours, theirs) and same_cells:
        return Match()
    if not _coincide(np.sort(ours, axis=0), None, np.sort(theirs, axis=0)):
        return None
    # Points that share a position, as across a crack, are told apart by their cells.
    apart = [_towards_cells(it) for it in (mesh, reference)] if all(cells) else [ours, theirs]
    for a, b in ((ours, theirs), apart):
        order = KDTree(a, balanced_tree=False).query(b)[1]
        if np.bincount(order).max() == 1 and _coincide(ours, order, theirs):
            return Match(order)
    if _coincide(ours, None, theirs):
        return Match()
    order = _aligned(ours, theirs)
    return Match(order) if _coincide(ours, order, theirs) else None


def _aligned(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """The order that sorts our rows as theirs are sorted. Equal rows keep their sequence."""
    order = np.empty(len(ours), np.intp)
    order[np.lexsort(theirs.T)] = np.lexsort(ours.T)
    return order


def _towards_cells(mesh: Mesh) -> np.ndarray:
    """Each node, moved a little towards the cells that use it."""
    cells = mesh.cells
    if cells is None or cells.centred or not len(cells.types):
        return mesh.points
    used, sizes, count = cells.connectivity, np.diff(cells.offsets), len(cells.nodes)
    pull = [
        np.bincount(used, np.repeat(centre, sizes) - own[used], count)
        for centre, own in zip(cells.centres().T, cells.nodes.T, strict=True)
    ]
    uses = np.bincount(used, minlength=count).clip(1)[:, None]
    return np.delete(cells.nodes + 0.1 * np.column_stack(pull) / uses, cells.blank, axis=0)


def _ordered(points: np.ndarray, order: np.ndarray | None) -> np.ndarray:
    return points if order is None else points[order]


def _coincide(ours: np.ndarray, order: np.ndarray | None, theirs: np.ndarray) -> bool:
    """Whether the points agree but for rounding."""
    ours = _ordered(ours, order)
    if np.array_equal(ours, theirs):
        return True
    extent = np.ptp(theirs, axis=0).max()
    # Far from the origin, rounding is coarser; but never as coarse as the mesh.
    slack = min(
        _ROUNDING * max(extent, np.abs(theirs).max()),
        0.25 * extent / len(theirs) ** (1 / theirs.shape[1]),
    )
    return bool(np.abs(ours - theirs).max() <= slack)


def _relative(points: np.ndarray) -> np.ndarray:
    extent = np.ptp(points, axis=0)
    return (points - points.min(axis=0)) / np.where(extent > 0, extent, 1)


def _keeps_neighbours(ours: np.ndarray, theirs: np.ndarray) -> bool:
    """Whether nodes that are neighbours there are so here: a new mesh may reuse the numbers."""
    ours, theirs = _relative(ours), _relative(theirs)
    sample = np.arange(0, len(ours), -(-len(ours) // _SAMPLE))
    there, near = KDTree(theirs, balanced_tree=False).query(theirs[sample], min(4, len(ours)))
    here = np.linalg.norm(ours[near] - ours[sample, None], axis=2)
    return bool((here[:, -1] > 3 * there[:, -1] + 1e-9).mean() < 0.02)


def incomplete(mesh: Mesh, reference: Mesh) -> str | None:
    """How a run's file falls short of the others', if it does."""
    alike = mesh.points.shape[1] == reference.points.shape[1]
    if len(mesh) == 1 < len(reference) or (alike and is_part(mesh, reference)):
        return f"has only {len(mesh):,} of the {len(reference):,} points"
    end, usual = (it.points.max(initial=-np.inf) for it in (mesh, reference))
    if alike and mesh.history and end < usual and uncovered(mesh.points, np.array([[usual]])):
        return f"ends at {mesh.names[0]} = {end:g}, not {usual:g}"
    return None


def check_same_region(mesh: Mesh, reference: Mesh, path: Path) -> None:
    remedy = "Export every run at the same points, or bound a peak, as in max(NAME)."
    numbered = mesh.numbers is not None and np.array_equal(mesh.numbers, mesh.points)
    if numbered or mesh.points.shape[1] != reference.points.shape[1] or len(reference) == 1:
        raise InputError(
            f"{path} has other points than the other runs ({len(mesh):,} against "
            f"{len(reference):,}), and no positions to interpolate between. {remedy}"
        )
    outside = uncovered(mesh.points, reference.points)
    if outside or (outside := uncovered(reference.points, mesh.points)):
        raise InputError(
            f"{path} has another mesh than the other runs, which covers another region: "
            f"{outside:,} points of one lie outside the other. {remedy}"
        )
