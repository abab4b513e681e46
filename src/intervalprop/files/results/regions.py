"""Whether a run on another mesh covers the same region as the rest."""

from pathlib import Path

import numpy as np

from intervalprop.errors import InputError
from intervalprop.files.results.interpolation import uncovered
from intervalprop.files.results.matching import is_part
from intervalprop.files.results.result import Mesh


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
