"""What a finished run left in its folder. An InputError means that the run failed."""

import json
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from intervalprop import files
from intervalprop.atomic import replacing
from intervalprop.errors import InputError
from intervalprop.files.results import Mesh, Results, read_result, read_results
from intervalprop.files.results.result import SCALARS, Extent, UnsuitableError
from intervalprop.files.results.steps import Steps
from intervalprop.studies.solvers.solver import OUTPUTS


@dataclass(frozen=True)
class Outputs(ABC):
    """`proves_end` says that a run whose file can be read has certainly finished."""

    names: list[str]
    file: str
    proves_end: ClassVar[bool] = False

    @property
    def portable(self) -> str:
        """The file from which `fit`, or another study, can read a run's fields."""
        return self.file

    @abstractmethod
    def read(self, folder: Path, mesh: Mesh | None) -> Results:
        """One run's values, on the `mesh` of the earlier runs if there are any."""

    def extent(self, folder: Path) -> Extent | None:
        """How far the file of a run goes that could not be read beside the others."""
        return None

    def looks_whole(self, folder: Path) -> bool:
        """Whether a file that can be read shows that it was written to its end."""
        return True


@dataclass(frozen=True)
class ResultFile(Outputs):
    """The solver's own file, in any format that we read."""

    steps: Steps

    def read(self, folder: Path, mesh: Mesh | None) -> Results:
        if not (path := folder / self.file).exists():
            raise InputError(f"it left no {self.file}")
        return read_results([path], self.names, onto=mesh, steps=self.steps, compare=False)

    def extent(self, folder: Path) -> Extent | None:
        with suppress(InputError, OSError):
            return read_result(folder / self.file, self.names, steps=self.steps).extent
        return None

    def looks_whole(self, folder: Path) -> bool:
        with (folder / self.file).open("rb") as file:
            start = file.read(4096)
            file.seek(-1, os.SEEK_END)
            return b"\0" in start or file.read() in b"\n>"


@dataclass(frozen=True)
class JsonOutputs(Outputs):
    """Numbers or arrays by name, or a bare list as a function returns it."""

    file: str = OUTPUTS
    points: Mesh | None = None
    proves_end = True

    @property
    def portable(self) -> str:
        return "outputs.npz"

    def read(self, folder: Path, mesh: Mesh | None) -> Results:
        arrays = self._by_name(self._load(folder / self.file))
        for name, array in arrays.items():
            if not np.isfinite(array).all():
                raise InputError(f"it gave NaN or infinity for {name}")
        mesh = self.points or mesh or _indices(max(arrays.values(), key=np.size).shape)
        columns = {name: _on(mesh, name, array) for name, array in arrays.items()}
        counts = {name: column.shape[1] for name, column in columns.items()}
        if len(mesh) > 1:
            self._export(folder, mesh, columns)
        return Results(np.hstack(list(columns.values()))[None], counts, {}, mesh, {}, [])

    def _export(self, folder: Path, mesh: Mesh, columns: dict[str, np.ndarray]) -> None:
        shape = mesh.grid or (len(mesh),)
        arrays: Any = {name: it.reshape(*shape, -1).squeeze() for name, it in columns.items()}
        with replacing(folder / self.portable) as scratch:
            np.savez(scratch, **({"points": mesh.points} if self.points else {}) | arrays)

    def _load(self, path: Path) -> Any:
        try:
            return json.loads(path.read_bytes())
        except FileNotFoundError as error:
            raise InputError(f"it left no {self.file}") from error
        except ValueError as error:
            raise InputError(f"its {self.file} is not valid JSON: {error}") from error

    def _by_name(self, content: Any) -> dict[str, np.ndarray]:
        if isinstance(content, dict):
            if missing := [name for name in self.names if name not in content]:
                raise UnsuitableError(
                    f"it gave {', '.join(content) or 'nothing'}, but `outputs` names {missing[0]}"
                )
            return {name: _numbers(name, content[name]) for name in self.names}
        array = _numbers(self.names[0], content)
        if len(self.names) == 1 or np.isnan(array).all():
            return dict.fromkeys(self.names, array)
        if array.shape[-1:] != (len(self.names),):
            raise UnsuitableError(
                f"it gave the shape {list(array.shape)} for {len(self.names)} outputs, where a "
                "tuple or a dict by name is needed"
            )
        return {name: array[..., index].squeeze() for index, name in enumerate(self.names)}


def mesh_of(points: Any) -> Mesh:
    """From a file of coordinates, or from the coordinates themselves."""
    if isinstance(points, Path) or hasattr(points, "columns") or isinstance(points, Mapping):
        found = files.read_coordinates(
            points if isinstance(points, Path) else files.from_memory(points)
        )
        return Mesh(found.points, found.names, found.units)
    try:
        array = np.asarray(points, dtype=float)
        return Mesh(array.reshape(len(array), -1))
    except (TypeError, ValueError) as error:
        raise InputError("`points` takes a file, or one row of coordinates a point.") from error


def _numbers(name: str, given: Any) -> np.ndarray:
    try:
        return np.asarray(given, dtype=float).squeeze()
    except (TypeError, ValueError) as error:
        raise InputError(f"it gave {str(given)[:60]!r} for {name}, not numbers") from error


def _indices(shape: tuple[int, ...]) -> Mesh:
    if not shape:
        return SCALARS
    points = np.indices(shape, dtype=float).reshape(len(shape), -1).T
    return Mesh(points, grid=shape if len(shape) > 1 else ())


def _on(mesh: Mesh, name: str, array: np.ndarray) -> np.ndarray:
    """As `[points, components]`. A number beside fields is a field that is the same everywhere."""
    if array.size == 1:
        return np.full((len(mesh), 1), array.item())
    if len(mesh) not in (array.size, len(array)):
        raise UnsuitableError(
            f"it gave {name} the shape {list(array.shape)}, but there are {len(mesh)} points"
        )
    return array.reshape(len(mesh), -1)
