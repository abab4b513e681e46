"""Put the results of all runs on one mesh, and leave out the runs that failed."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from tqdm import tqdm

from intervalprop.errors import InputError
from intervalprop.files import limits, units
from intervalprop.files.results.one_run import read_result
from intervalprop.files.results.result import Mesh, Result, UnsuitableError

# So many runs must lack a value at a point before that is put down to the mesh.
_FEWEST_FOR_BLANKS = 3


@dataclass(frozen=True, eq=False)
class Results:
    """The outputs of the runs that did not fail, in the order of their files.

    Attributes:
        values: `[good runs, points, channels]`.
        outputs: The number of components of each output, by the files' own name for it.
        failed: Why a run was left out, by its position among the files.
        notes: What the user should know of how the files were read.
    """

    values: np.ndarray
    outputs: dict[str, int]
    units: dict[str, str]
    mesh: Mesh
    failed: dict[int, str]
    notes: list[str]

    @property
    def channels(self) -> list[str]:
        return [
            name if count == 1 else f"{name}_{index}"
            for name, count in self.outputs.items()
            for index in range(count)
        ]


def read_results(
    paths: Sequence[str | Path | None],
    names: Sequence[str],
    encoding: str | None = None,
    coordinates: Sequence[str] = (),
    onto: Mesh | None = None,
) -> Results:
    """Read `names` from each run's file. InputError if that leaves no run.

    Args:
        coordinates: The columns of a table that place its rows, if their names do not tell.
        onto: The mesh of a trained model. By default the commonest of the runs', or the finest.
    """
    files = _RunFiles(paths, names, coordinates, encoding)
    first = next(filter(None, map(files.read, files.good())), None)
    if first is None:
        raise _nothing_left(files)
    gathered = _Gathered(files, first, first.mesh if onto is None else onto)
    if onto is None and (usual := gathered.usual()) is not None and (other := files.read(usual)):
        del gathered
        gathered = _Gathered(files, other, other.mesh)
    gathered.interpolate()
    return gathered.finished(own_mesh=onto is None)


class _RunFiles:
    """A file that cannot be read is noted in `failed`, with the reason, and not tried again."""

    def __init__(
        self,
        paths: Sequence[str | Path | None],
        names: Sequence[str],
        coordinates: Sequence[str],
        encoding: str | None,
    ) -> None:
        self.paths = [Path(path or "").expanduser() for path in paths]
        self.failed = {i: "no result file is named" for i, path in enumerate(paths) if not path}
        self.notes: dict[str, None] = {}
        self._times: dict[int, float] = {}
        self._rows: dict[int, float] = {}
        self._asked = names, coordinates, encoding
        self._first: tuple[Path, Result] | None = None

    def good(self) -> list[int]:
        return [index for index in range(len(self.paths)) if index not in self.failed]

    def each(self, indices: Iterable[int], doing: str) -> Iterator[tuple[int, Result]]:
        for index in tqdm(list(indices), doing, unit="file", delay=1, leave=False):
            if result := self.read(index):
                yield index, result

    def read(self, index: int) -> Result | None:
        path, (names, coordinates, encoding) = self.paths[index], self._asked
        try:
            result = read_result(path, names, coordinates, encoding)
        except UnsuitableError:
            raise
        except (InputError, OSError) as error:
            self.failed[index] = str(error)
            return None
        if result.time is not None:
            self._times[index] = result.time
        if result.rows is not None:
            self._rows[index] = result.rows
        self.notes |= dict.fromkeys(result.notes)
        self._first = self._first or (path, result)
        self._check_alike(path, result, *self._first)
        return result

    def fail_unfinished(self) -> None:
        """A run that ends before most others, which agree, was stopped early."""
        for ends, how in ((self._times, "at time"), (self._rows, "after row")):
            ends = {index: ends[index] for index in self.good() if index in ends}
            if len(set(ends.values())) < 2:
                continue
            usual = sorted(ends.values())[len(ends) // 2]
            slack = 1e-4 * abs(usual)
            if sum(abs(end - usual) <= slack for end in ends.values()) <= len(ends) / 2:
                span = f"{min(ends.values()):g} to {max(ends.values()):g}"
                self.notes[f"The runs end {how} {span}. Check that each has finished."] = None
                continue
            for index, end in ends.items():
                if end < usual - slack:
                    self.failed[index] = f"{self.paths[index]} ends {how} {end:g}, not {usual:g}"

    def listed(self, indices: Sequence[int]) -> str:
        rest = f" and {len(indices) - 3} more" if len(indices) > 3 else ""
        return ", ".join(str(self.paths[index]) for index in indices[:3]) + rest

    @staticmethod
    def _check_alike(path: Path, result: Result, first_path: Path, first: Result) -> None:
        if list(result.outputs.values()) != list(first.outputs.values()):
            raise UnsuitableError(
                f"The outputs have {result.outputs} components in {path}, but {first.outputs} in "
                f"{first_path}. Export every run in the same way."
            )
        pairs = [
            (theirs, result.units.get(ours, ""), first.units.get(theirs, ""))
            for ours, theirs in zip(result.outputs, first.outputs, strict=True)
        ] + [
            (theirs, result.mesh.units.get(ours, ""), first.mesh.units.get(theirs, ""))
            for ours, theirs in zip(
                sorted(result.mesh.names), sorted(first.mesh.names), strict=False
            )
        ]
        for name, unit, other in pairs:
            if units.differ(unit, other):
                raise UnsuitableError(
                    f"'{name}' is in {other} in {first_path}, but in {unit} in {path}. Nothing is "
                    "converted: export every run in the same units."
                )


class _Gathered:
    """The runs on `mesh`. Those on other meshes wait in `_others`, and are read again."""

    def __init__(self, files: _RunFiles, first: Result, mesh: Mesh) -> None:
        from intervalprop.files.results.matching import match

        self._files, self._first, self._mesh = files, first, mesh
        shape = len(files.paths), len(mesh), first.values.shape[1]
        limits.check_values(files.paths[files.good()[0]], int(np.prod(shape)))
        self._values = np.empty(shape)
        self._notes: list[str] = []
        self._others: dict[int, tuple[int, float]] = {}
        self._matched, self._reordered, moved = 0, False, False
        for index, result in files.each(files.good(), "Reading results"):
            if found := match(own := self._in_our_axes(result.mesh), mesh):
                self._values[index] = result.values[... if found.order is None else found.order]
                self._matched += 1
                self._reordered |= found.order is not None
                moved |= found.moved
            else:
                self._others[index] = _size(own)
        if moved:
            self._notes.append(
                "The nodes move from run to run. Each is followed, and shown where one run has it."
            )

    def usual(self) -> int | None:
        """A run whose mesh suits better than ours: of the usual extent, common, then fine."""
        sizes = self._others | dict.fromkeys(range(-self._matched, 0), _size(self._mesh))
        extents = sorted(extent for _, extent in sizes.values())
        middle, counts = extents[len(extents) // 2], Counter(n for n, _ in sizes.values())

        def merit(index: int) -> tuple[bool, bool, int, bool]:
            points, extent = sizes[index]
            common = counts[points] > len(sizes) / 2
            return abs(extent - middle) <= 0.02 * middle, common, points, index < 0

        best = max(sizes, key=merit)
        return best if best >= 0 else None

    def interpolate(self) -> None:
        """Bring over the runs on other meshes, but for those that are merely incomplete."""
        from intervalprop.files.interpolation import interpolate, off_mesh
        from intervalprop.files.results.matching import check_same_region, incomplete

        files, mesh, done, lost, off = self._files, self._mesh, [], 0.0, 0
        for index, result in files.each(self._others, "Interpolating"):
            own = self._in_our_axes(result.mesh)
            if reason := incomplete(own, mesh) or _not_finite(result.values):
                files.failed[index] = f"{files.paths[index]} {reason}"
                continue
            check_same_region(own, mesh, files.paths[index])
            self._values[index] = values = interpolate(own.points, result.values, mesh.points)
            ends = [np.array([it.max(0), -it.min(0)]) for it in (result.values, values)]
            lost = max(lost, ((ends[0] - ends[1]) / ends[0].sum(0).clip(1e-300)).max())
            off = max(off, int(off_mesh(own.points, mesh.points).sum()))
            done.append(index)
        if done:
            self._notes.append(
                f"The meshes differ. {files.listed(done)}: interpolated onto one of {len(mesh):,} "
                f"points, which takes up to {lost:.1%} of a run's range off its peak."
                + f" Up to {off:,} of them lie off a run's mesh, and are extrapolated."
                * bool(off)
            )

    def finished(self, own_mesh: bool) -> Results:
        files, mesh, values = self._files, self._mesh, self._values
        files.fail_unfinished()
        kept = np.arange(len(mesh))
        if own_mesh:
            kept = self._with_values()
            if (
                mesh.cells is None
                and not mesh.grid
                and len(mesh) > 1
                and (self._reordered or mesh.numbers is not None)
            ):
                key = mesh.points if mesh.numbers is None else mesh.numbers
                kept = kept[np.lexsort(key[kept].T[::-1])]
        same = np.array_equal(kept, np.arange(len(mesh)))
        # Packed in place, since the runs together may take much of the memory.
        packed, size, count = values.reshape(-1), len(kept) * values.shape[2], 0
        for index in files.good():
            row = values[index] if same else values[index, kept]
            if reason := _not_finite(row):
                files.failed[index] = f"{files.paths[index]} {reason}"
            else:
                packed[count * size : (count + 1) * size] = row.ravel()
                count += 1
        if not count:
            raise _nothing_left(files)
        if own_mesh:
            mesh = (mesh if same else mesh.at(kept)).without_flat_axes()
        return Results(
            packed[: count * size].reshape(count, len(kept), -1),
            self._first.outputs,
            self._first.units,
            mesh,
            dict(sorted(files.failed.items())),
            [_described(mesh), *files.notes, *self._notes],
        )

    def _with_values(self) -> np.ndarray:
        """The points, less those that no run has a value for: they are outside the solution."""
        good, blank = self._files.good(), np.ones(self._values.shape[1:], bool)
        for index in good:
            blank &= np.isnan(self._values[index])
        left_out = blank.any(axis=1)
        if len(good) < _FEWEST_FOR_BLANKS or left_out.all() or not left_out.any():
            return np.arange(len(blank))
        self._notes.append(f"Points left out, as no run has a value there: {left_out.sum():,}.")
        return np.flatnonzero(~left_out)

    def _in_our_axes(self, mesh: Mesh) -> Mesh:
        """`mesh` with our coordinates in our order, if it has them and is flat along the rest."""
        names = self._mesh.names
        if names == mesh.names or not names or not set(names) <= set(mesh.names):
            return mesh
        return mesh.along(names) if set(mesh.without_flat_axes().names) <= set(names) else mesh


def _size(mesh: Mesh) -> tuple[int, float]:
    return len(mesh), float(np.linalg.norm(np.ptp(mesh.points, axis=0)))


def _not_finite(values: np.ndarray) -> str | None:
    bad = int((~np.isfinite(values)).any(axis=1).sum())
    return f"has no finite value at {bad:,} of {len(values):,} points" if bad else None


def _described(mesh: Mesh) -> str:
    if len(mesh) == 1:
        return "Each result file holds one value of each output."
    what = "rows" if mesh.cells is None else "cells" if mesh.cells.centred else "nodes"
    return f"Each result file holds {len(mesh):,} {what}, placed by {', '.join(mesh.names)}."


def _nothing_left(files: _RunFiles) -> InputError:
    """A missing file says least about what is wrong, so another's reason comes first."""
    reasons = sorted(files.failed.items(), key=lambda item: not files.paths[item[0]].is_file())
    reason = reasons[0][1].rstrip(".") if reasons else "there are none"
    return InputError(f"No run has a result that can be used: {reason}.")
