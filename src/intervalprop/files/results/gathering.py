"""Put the results of all runs on one mesh, and leave out the runs that failed."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from tqdm import tqdm

from intervalprop.errors import InputError
from intervalprop.files import limits, units
from intervalprop.files.results.completeness import FEWEST_FOR_MASK, KEEP, reviewed
from intervalprop.files.results.one_run import read_result
from intervalprop.files.results.result import (
    Behind,
    Extent,
    Mesh,
    Result,
    UnsuitableError,
    distinct,
)
from intervalprop.files.results.steps import Steps
from intervalprop.files.results.tables import counts_iterations

# Of all runs, the fields behind the peaks are kept up to so many values.
_MOST_BEHIND = 1 << 25


@dataclass(frozen=True, eq=False)
class Results:
    """The outputs of the runs that did not fail, in the order of their files.

    Attributes:
        values: `[good runs, points, channels]`.
        outputs: The number of components of each output, by the files' own name for it.
        failed: Why a run was left out, by its position among the files.
        notes: What the user should know of how the files were read.
        guesses: Those of the notes that are in doubt, each with the option that overrules it.
        extents: How far each file goes, by that position.
        unread: `[2, channels]`: how far another plausible reading goes below and above a run's.
        loss: `[points, channels]`: the greatest error of bringing a run onto the mesh, if any.
        behind: By channel, for those that are the peak of a field which all runs have alike.
    """

    values: np.ndarray
    outputs: dict[str, int]
    units: dict[str, str]
    mesh: Mesh
    failed: dict[int, str]
    notes: list[str]
    guesses: list[str] = field(default_factory=list)
    extents: dict[int, Extent] = field(default_factory=dict)
    unread: np.ndarray | None = None
    loss: np.ndarray | None = None
    behind: dict[int, Behind] = field(default_factory=dict)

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
    steps: Steps = Steps(),
    compare: bool = True,
) -> Results:
    """Read `names` from each run's file. InputError if that leaves no run.

    Args:
        coordinates: The columns of a table that place its rows, if their names do not tell.
        onto: The mesh of a trained model. By default the commonest of the runs', or the finest.
        compare: Leave out the runs whose files fall short of the others'.
    """
    files = _RunFiles(paths, names, coordinates, encoding, steps)
    first = next(filter(None, map(files.read, files.good())), None)
    if first is None:
        raise _nothing_left(files)
    if onto is None and counts_iterations(first.mesh) and files.converge_apart():
        return _last_values(paths, first, encoding, coordinates, steps)
    if compare and onto is None and first.mesh.history and files.mostly_unfinished():
        files.fail_unfinished()  # Or the mesh would be that of a run that stopped early.
        first = next(filter(None, map(files.read, files.good())))
    gathered = _Gathered(files, first, first.mesh if onto is None else onto)
    if onto is None and (usual := gathered.usual()) is not None and (other := files.read(usual)):
        del gathered
        gathered = _Gathered(files, other, other.mesh)
    gathered.interpolate()
    if compare:
        files.fail_unfinished()
    return gathered.finished(onto is None, FEWEST_FOR_MASK if compare else 1)


def _last_values(
    paths: Sequence[str | Path | None],
    first: Result,
    encoding: str | None,
    coordinates: Sequence[str],
    steps: Steps,
) -> Results:
    names = {f"last({name})": name for name in first.outputs}
    found = read_results(paths, list(names), encoding, coordinates, None, steps)
    note = (
        "The runs end after different numbers of iterations, so the last value of each was read. "
        f"Name {next(iter(names))} to say so."
    )
    found = replace(found, notes=[*found.notes, note], guesses=[note, *found.guesses])
    return replace(found, outputs=first.outputs, units=first.units)


class _RunFiles:
    """A file that cannot be read is noted in `failed`, with the reason, and not tried again."""

    def __init__(
        self,
        paths: Sequence[str | Path | None],
        names: Sequence[str],
        coordinates: Sequence[str],
        encoding: str | None,
        steps: Steps,
    ) -> None:
        self.paths = [Path(path or "").expanduser() for path in paths]
        self.failed = {i: "no result file is named" for i, path in enumerate(paths) if not path}
        self.notes, self.extents, self.unread = (
            list[str](),
            dict[int, Extent](),
            dict[int, np.ndarray](),
        )
        self.behind: dict[int, dict[int, Behind]] = {}
        self._asked = names, coordinates, encoding, steps
        self._first: tuple[Path, Result] | None = None

    def good(self) -> list[int]:
        return [index for index in range(len(self.paths)) if index not in self.failed]

    def each(self, indices: Iterable[int], doing: str) -> Iterator[tuple[int, Result]]:
        for index in tqdm(list(indices), doing, unit="file", delay=1, leave=False):
            if result := self.read(index):
                yield index, result

    def read(self, index: int) -> Result | None:
        path = self.paths[index]
        try:
            result = read_result(path, *self._asked)
        except UnsuitableError:
            raise
        except (InputError, OSError) as error:
            self.failed[index] = str(error)
            return None
        self.extents[index], self.unread[index] = result.extent, result.beyond
        kept = sum(len(it.values) + it.mesh.points.size for it in result.behind.values())
        if len(self.paths) * kept <= _MOST_BEHIND:
            self.behind[index] = result.behind
        self.notes = distinct([*self.notes, *result.notes])
        self._first = self._first or (path, result)
        self._check_alike(path, result, *self._first)
        return result

    def fields_behind(self) -> dict[int, Behind]:
        runs = [self.behind.get(index, {}) for index in self.good()]
        found = {channel: _side_by_side([it.get(channel) for it in runs]) for channel in runs[0]}
        return {channel: it for channel, it in found.items() if it}

    def fail_unfinished(self) -> None:
        review = reviewed(self._all_extents())
        self.notes = distinct([*self.notes, *review.notes])
        for index, reason in review.unfinished.items():
            self.failed[index] = f"{self.paths[index]} {reason}"
        if any(it.startswith("ends") for it in review.unfinished.values()) and self._is_scalar:
            self.notes.append(f"Runs that end before the others are taken to have failed. {KEEP}")

    def mostly_unfinished(self) -> bool:
        extents = self._all_extents()
        return len(extents) > len(reviewed(extents).unfinished) >= len(extents) / 2

    def converge_apart(self) -> bool:
        """Whether no number of iterations is that of most runs."""
        ends = Counter(it.rows for it in self._all_extents().values())
        return 2 * max(ends.values()) <= ends.total()

    @property
    def _is_scalar(self) -> bool:
        return self._first is not None and len(self._first[1].mesh) == 1

    def _all_extents(self) -> dict[int, Extent]:
        for _ in self.each((it for it in self.good() if it not in self.extents), "Reading results"):
            pass
        return {index: self.extents[index] for index in self.good()}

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
        self._loss: np.ndarray | None = None
        self._others: dict[int, tuple[int, float]] = {}
        self._matched, self._reordered, self._moved = 0, False, False
        for index, result in files.each(files.good(), "Reading results"):
            result = self._as_ours(result)
            if found := match(own := self._in_our_axes(result.mesh), mesh):
                self._values[index] = result.values[... if found.order is None else found.order]
                self._matched += 1
                self._reordered |= found.order is not None
                self._moved |= found.moved
            else:
                self._others[index] = _size(own)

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
        from intervalprop.files.interpolation import interpolate, loss, off_mesh
        from intervalprop.files.results.matching import check_same_region, incomplete

        files, mesh, done, lost, off = self._files, self._mesh, [], 0.0, 0
        for index, result in files.each(self._others, "Interpolating"):
            result = self._as_ours(result)
            own = self._in_our_axes(result.mesh)
            if reason := incomplete(own, mesh) or _not_finite(result.values):
                files.failed[index] = f"{files.paths[index]} {reason}"
                continue
            check_same_region(own, mesh, files.paths[index])
            self._values[index] = values = interpolate(own.points, result.values, mesh.points)
            ends = [np.array([it.max(0), -it.min(0)]) for it in (result.values, values)]
            lost = max(lost, ((ends[0] - ends[1]) / ends[0].sum(0).clip(1e-300)).max())
            error = loss(own.points, result.values, mesh.points, values)
            self._loss = error if self._loss is None else np.maximum(self._loss, error)
            off = max(off, int(off_mesh(own.points, mesh.points).sum()))
            done.append(index)
        if done:
            self._notes.append(
                f"The meshes differ. {files.listed(done)}: interpolated onto one of {len(mesh):,} "
                f"points, which takes up to {lost:.1%} of a run's range off its peak. The bounds "
                "allow for that; a peak such as max(NAME) needs no common mesh."
                + f" Up to {off:,} of them lie off a run's mesh, and are extrapolated."
                * bool(off)
            )

    def finished(self, own_mesh: bool, fewest_for_mask: int) -> Results:
        files, mesh, values = self._files, self._mesh, self._values
        kept = np.arange(len(mesh))
        if own_mesh:
            kept = self._with_values(fewest_for_mask)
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
        guesses = distinct([*files.notes, *self._notes])
        moved = " They move from run to run: each is followed, and shown where one run has it."
        return Results(
            packed[: count * size].reshape(count, len(kept), -1),
            self._first.outputs,
            self._first.units,
            mesh,
            dict(sorted(files.failed.items())),
            [_described(mesh) + moved * self._moved, *guesses],
            guesses,
            files.extents,
            np.max([files.unread[index] for index in files.good()], axis=0),
            None if self._loss is None else self._loss[kept],
            files.fields_behind(),
        )

    def _with_values(self, fewest_runs: int) -> np.ndarray:
        """The points, less those that no run has a value for: they are outside the solution."""
        good, blank = self._files.good(), np.ones(self._values.shape[1:], bool)
        for index in good:
            blank &= np.isnan(self._values[index])
        left_out = blank.any(axis=1)
        if len(good) < fewest_runs or left_out.all() or not left_out.any():
            return np.arange(len(blank))
        return np.flatnonzero(~left_out)

    def _as_ours(self, result: Result) -> Result:
        """Without its masked points, if our mesh lacks them."""
        valued = np.flatnonzero(~np.isnan(result.values).any(axis=1))
        if not result.extent.blanks or len(valued) != len(self._mesh):
            return result
        return replace(result, mesh=result.mesh.at(valued), values=result.values[valued])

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


def _side_by_side(runs: list[Behind | None]) -> Behind | None:
    """In the order of the first run's nodes, if all runs have the field at the same ones."""
    from intervalprop.files.results.matching import match

    first, rows = runs[0], []
    for run in runs:
        if not (first and run and (found := match(run.mesh, first.mesh))):
            return None
        values = run.values.reshape(-1, len(run.mesh))
        rows.append((values if found.order is None else values[:, found.order]).ravel())
        first = replace(first, axis=None) if found.moved else first
    return first and replace(first, values=np.stack(rows))
