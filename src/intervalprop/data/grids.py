"""Where the values of an output array lie."""

import math
from pathlib import Path

import numpy as np

from intervalprop import files
from intervalprop.errors import InputError
from intervalprop.model.columns import read_points
from intervalprop.model.schema import Schema

# The axis of the outputs that holds channels, if any, and the points.
Grid = tuple[int | None, files.Coordinates]

SCALARS: Grid = None, files.Coordinates(np.zeros((1, 0)))


def held_in(source: files.Source, coordinates: str | None) -> str | None:
    """The variable of `source` that holds the coordinates, if one does."""
    if coordinates is None:
        return None
    beside = Path(coordinates).resolve().parent == source.path.resolve()
    return source.find(Path(coordinates).stem if beside else coordinates)


def locate(
    source: files.Source,
    shape: tuple[int, ...],
    coordinates: str | None,
    axis: int | None,
    trained: Schema | None = None,
) -> Grid:
    """The points of outputs `[runs, *shape]`. `axis` is the user's, which counts the runs."""
    if axis is not None:
        if len(shape) < 2 or not 0 < abs(axis) <= len(shape):
            raise InputError(f"channel_axis {axis} does not fit outputs [runs, *{list(shape)}].")
        axis = axis - 1 if axis > 0 else axis + len(shape)
    grid = [size for i, size in enumerate(shape) if i != axis]
    if coordinates is None:
        lines = np.meshgrid(*(np.linspace(0, 1, size) for size in grid), indexing="ij")
        return axis, files.Coordinates(np.stack(lines, axis=-1).reshape(-1, len(grid)))

    mesh, listed = _points(source, coordinates, trained)
    if axis is None and len(grid) > 1 and listed == grid[:-1]:
        axis, grid = len(grid) - 1, grid[:-1]
    if listed not in (grid, [math.prod(grid)]):
        raise InputError(
            f"The coordinates have shape {[*listed, mesh.points.shape[1]]}, but outputs of "
            f"shape {list(shape)} need [{math.prod(grid)}, dim]. If one axis holds channels, "
            "give --data.channel_axis."
        )
    return axis, mesh


def _points(
    source: files.Source, name: str, trained: Schema | None
) -> tuple[files.Coordinates, list[int]]:
    """The coordinates, and the shape in which their points are listed."""
    if source.find(name):
        array = source.array(name)
        array = array.reshape(-1, 1) if array.ndim < 2 else array
        mesh = files.Coordinates(array.reshape(-1, array.shape[-1]))
        dim = trained.coordinates.shape[1] if trained else None
        return mesh.without_node_numbers(name, dim), list(array.shape[:-1])
    if not Path(name).expanduser().exists():
        raise InputError(
            f"{name!r} is neither an array in {source.path} nor a file. Say where the mesh is "
            "with --data.coordinates."
        )
    mesh = read_points(name, trained) if trained else files.read_coordinates(name)
    return mesh, [len(mesh.points)]
