"""The result files of all runs, read one at a time."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from tqdm import tqdm

from intervalprop.errors import InputError
from intervalprop.files import units
from intervalprop.files.results.one_run import read_result
from intervalprop.files.results.result import Result, UnsuitableError


class RunFiles:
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
