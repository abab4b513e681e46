"""A file of runs while it is screened."""

import dataclasses
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from intervalprop import files
from intervalprop.errors import InputError, counted
from intervalprop.files import Source, naming
from intervalprop.files import names as spelling
from intervalprop.files.meshes.content import is_mesh
from intervalprop.files.results import Mesh, Results, read_results
from intervalprop.files.results.steps import steps_of
from intervalprop.files.store import NO_ROWS
from intervalprop.runs import inputs as choosing
from intervalprop.runs import sentinels, statuses
from intervalprop.runs.columns import Column, Kind
from intervalprop.runs.options import Names, option, spelt
from intervalprop.runs.rows import RowLedger, leave_out_invalidated, leave_out_summaries
from intervalprop.runs.statuses import Status
from intervalprop.runs.trend import dependence

_MOST_WEIGHED_OUTPUTS = 8
_LARGEST_LIST_BYTES = 10_000_000
_FILE_NAME = re.compile(r"[^\n]*[^\s.]\.[A-Za-z]\w{0,5}|[^\n]*\w[/\\][^\n]*[A-Za-z][^\n]*")


class Sheet:
    """Call `read_outputs`, `choose_inputs` and `leave_out_sentinels`, in that order.

    Attributes:
        inputs: The names that the user gave, if any.
        outputs: Those of the outputs that are in the file itself.
        elsewhere: Those that are in the result files, which the column `files` names.
        results: What those files hold, for the runs `with_results`.
        notes: What had to be guessed, besides what the `ledger` and the `results` say.
    """

    def __init__(
        self,
        path: files.Readable,
        outputs: Names,
        inputs: Names | None,
        encoding: str | None,
        steps: str | int | None = None,
        status: str | None = None,
    ) -> None:
        if isinstance(path, str | Path) and is_mesh(Path(path)):
            raise InputError(
                f"{path} is the result of one run. Give a table with a row for each run: its "
                "inputs, and the name of its result file."
            )
        given = {"steps": steps, "status": status}
        self.options = {name: str(value) for name, value in given.items() if value is not None}
        self._encoding, self._steps, self._guessing = encoding, steps_of(steps), status is None
        source = files.read(path, encoding, spelt(outputs))
        self.inputs, wanted = spelt(inputs or [], source), spelt(outputs, source)
        if twice := [name for name, n in Counter(self.inputs + wanted).items() if n > 1]:
            raise InputError(f"{twice[0]!r} is named twice among the inputs and outputs.")
        source = source.calling(self.inputs + wanted, by_word=False)
        self._naming = self._files_named(source, wanted)
        self.elsewhere = [
            it for it in wanted if self._naming and source.find(it) in (None, *self._naming)
        ]
        self.outputs = [name for name in wanted if name not in self.elsewhere]
        source = source.calling(self.inputs + self.outputs)
        source.require(self.inputs + self.outputs)
        self.source = _with_bare_names(source, self.inputs + wanted + list(self._naming))
        self._status = None if status is None else statuses.read_option(status, self.source)
        survey = self.source.survey(self._needed())
        names = [*survey.variables, *survey.problems]
        self.columns = {
            it: Column.of(self.source, survey, it) for it in self.source.names if it in names
        }
        lead = self.columns[(self.outputs or list(self._naming))[0]]
        if survey.rows is not None and not len(survey.rows):
            raise InputError(f"{source.path} {NO_ROWS}")
        self.ledger = RowLedger(source, len(lead.numbers.lower), survey.rows)
        self.ledger.leave_out_faults(survey)
        self.files, self.notes, self._statuses = "", list[str](), list[Status]()
        self.results: Results | None = None
        self.with_results = self.ledger.good

    def read_outputs(self, coordinates: Sequence[str], onto: Mesh | None) -> None:
        ledger = self.ledger
        if self.source.is_table:
            leave_out_summaries(self.columns.values(), ledger)
        if self._guessing and leave_out_invalidated(ledger):
            self.notes.append(f"The file voids some runs. To keep them, add {self._keep_all}")
        for column in map(self.columns.__getitem__, self.outputs):
            if len(column.numbers.lower) != len(ledger.good):
                self.source.variables(self.outputs)  # Says how the lengths differ.
            column.check_numbers(ledger.good)
            ledger.leave_out(~column.finite, column.lack)
        found = (Status.of(it, ledger.good, bool(self.elsewhere)) for it in self._others())
        self._statuses = list(filter(None, found))
        if self._status:
            name, good = self._status
            self._statuses = [it for it in self._statuses if it.column.name != name]
            self._statuses.append(Status.named(self.columns[name], good))
        for status in (
            self._statuses if self._guessing else self._statuses[-1:] * bool(self._status)
        ):
            self._leave_out(status, status.failed)
        ledger.require_some()
        if self.elsewhere:
            read = partial(
                read_results,
                names=self.elsewhere,
                encoding=self._encoding,
                coordinates=coordinates,
                onto=onto,
                steps=self._steps,
                compare=self._guessing or bool(self._status),
            )
            self.files, self.results = gathered(
                self.source, self._naming, self.elsewhere, ledger, read
            )
            self.with_results = ledger.good.copy()

    def choose_inputs(
        self, reserved: Sequence[str | None], categories: dict[str, list[str]] | None = None
    ) -> choosing.Choice:
        if self.inputs:
            given = [self.columns[name] for name in self.inputs]
            choice = choosing.named(given, self.ledger.good, categories)
        else:
            named = [it.column.name for it in self._statuses]
            taken = [*reserved, *named, self.files]
            others = [column for column in self._others() if column.name not in taken]
            choice = choosing.guessed(others, self.after_outputs, self.ledger, self._ys())
            choice.unused |= dict.fromkeys(named, Kind.STATUS)
        if not choice.columns:
            unused = ", ".join(f"{name} ({kind.value})" for name, kind in choice.unused.items())
            inputs = option(self.source, "inputs")
            advice = f" Passed over: {unused}. Name the inputs with {inputs}." * bool(unused)
            raise InputError(f"{self.source.path} has no column left for the inputs.{advice}")
        choosing.leave_out_gaps(choice, self.ledger)
        self.ledger.require_some()
        if self._guessing:
            self._weigh_statuses(choice)
        return choice

    def _weigh_statuses(self, choice: choosing.Choice) -> None:
        """What the results say of the statuses, of inputs that may be one, and of remarks."""
        ledger, count = self.ledger, len(self.ledger.good)
        x = choosing.features(choice.columns, choice.categories, count)
        for status in self._statuses:
            if ((status.marked | status.coded) & ledger.good).any():
                failed, notes = status.weighed(x, self._ys(tamed=False), ledger.good)
                self.notes += notes
                self._leave_out(status, failed)
            self.notes += status.on_unknown(ledger.good)
        ledger.require_some()
        ys = self._ys()
        for column in [] if self.inputs or len(choice.columns) > 50 else choice.columns:
            others = [it for it in choice.columns if it is not column]
            rest = choosing.features(others, choice.categories, count)
            is_number = column.name not in choice.categories
            if is_number and (good := statuses.looks_like_status(column, rest, ys, ledger.good)):
                given = option(self.source, "status", f"{column.name}={good}")
                self.notes.append(
                    f"{column.name} is taken as an input, but looks like a status. "
                    f"If it is, add {given}"
                )
        between = [row for row in self.source.remarks if ledger.rows[0] < row < ledger.rows[-1]]
        for row in between[-1:]:
            if dependence((ledger.rows > row)[:, None].astype(float), x, ys)[0]:
                self.notes.append(
                    f"The runs below row {row} disagree with those above it, and all are learnt. "
                    "If the model changed there, take the earlier ones out."
                )

    def _leave_out(self, status: Status, failed: np.ndarray) -> None:
        if self._guessing and (failed & self.ledger.good).any():
            name = status.column.name
            named = option(self.source, "status", f"{name}=VALUE")
            note = f"{name} is taken to say which runs failed. To name its good value, add {named}"
            self.notes += [f"{note}; to keep all runs, {self._keep_all}"]
        self.ledger.leave_out(failed, partial(_status, status.column))

    @property
    def _keep_all(self) -> str:
        return option(self.source, "status", "none")

    def _ys(self, tamed: bool = True) -> list[np.ndarray]:
        ys = [y for _, y, _ in itertools.islice(self._marks(), _MOST_WEIGHED_OUTPUTS)]
        return list(map(_tamed, ys)) if tamed else [y.clip(-1e100, 1e100) for y in ys]

    def leave_out_sentinels(self, choice: choosing.Choice, given: Sequence[float] | None) -> None:
        """`given` are the values that mark a failed run. By default they are worked out."""
        ledger = self.ledger
        x = choosing.features(choice.columns, choice.categories, len(ledger.good))
        keep = f" (if it is a true value, add {option(self.source, 'sentinels', [])})"
        for name, y, eligible in self._marks():
            good = np.flatnonzero(ledger.good)
            if given is not None:
                marked = np.isclose(y[:, None], given, rtol=1e-6, atol=0).any(axis=1) & eligible
                ledger.leave_out(marked, partial(_marked, name, y))
                continue
            for suspect in sentinels.suspects(x[good], y[good], eligible[good]):
                if suspect.certain:
                    marked = np.isin(np.arange(len(y)), good[suspect.runs])
                    ledger.leave_out(marked, partial(_marked, name, y, advice=keep))
                else:
                    self.notes.append(
                        f"Kept {counted(int(suspect.runs.sum()), 'run')} in which {name} jumps to "
                        f"{suspect.value:g}. If that marks a failure, add "
                        + option(self.source, "sentinels", suspect.value)
                    )
        ledger.require_some()

    @property
    def after_outputs(self) -> list[str]:
        names = self.source.names if self.source.is_table and self.outputs else []
        return names[min(map(names.index, self.outputs)) :] if names else []

    def kept(self, column: Column, rows: np.ndarray) -> files.Variable:
        variable = column.numbers
        if rows.all():
            return variable
        lower = variable.lower[rows]
        upper = lower if variable.exact else variable.upper[rows]
        return dataclasses.replace(variable, lower=lower, upper=upper)

    def _others(self) -> list[Column]:
        return [it for name, it in self.columns.items() if name not in self.inputs + self.outputs]

    def _marks(self) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        """For each output its name, one number a run, and whether that could mark a failure."""
        count = len(self.ledger.good)
        arrays = {name: self.columns[name].numbers.lower for name in self.outputs}
        rows = dict.fromkeys(arrays, np.ones(count, bool))
        if self.results:
            for index, name in enumerate(self.results.channels):
                arrays[name], rows[name] = self.results.values[..., index], self.with_results
        for name, values in arrays.items():
            y, eligible = np.full(count, np.nan), np.zeros(count, bool)
            y[rows[name]], eligible[rows[name]] = sentinels.marks(values.reshape(len(values), -1))
            yield name, np.where(self.ledger.good, y, np.nan), eligible

    def _needed(self) -> list[str]:
        """Arrays can be large, so those that are surely not used stay unread."""
        if self.source.is_table or not self.inputs:
            return self.source.names
        named = [*self.inputs, *self.outputs, *self._naming, *(self._status or ())[:1]]
        return [name for name in self.source.names if name in named or statuses.is_status(name)]

    @staticmethod
    def _files_named(source: files.Source, outputs: list[str]) -> dict[str, np.ndarray]:
        """The columns that may name result files, unless the outputs are columns of numbers."""
        found = [name for name in map(source.find, outputs) if name]
        large = not source.in_memory and source.path.stat().st_size > _LARGEST_LIST_BYTES
        if len(found) == len(outputs) and large:
            return {}
        words = source.survey(found if len(found) == len(outputs) else source.names).words
        return {name: words[name] for name in naming_files(source, words)}


def _with_bare_names(source: files.Source, fixed: list[str]) -> files.Source:
    """`load (kN)` is called `load`, if no other column would be."""
    bare = Counter(naming.folded(spelling.bare(name)) for name in source.names)
    free = [spelling.bare(name) for name in source.names if name not in fixed]
    unique = [name for name in free if bare[naming.folded(name)] == 1]
    return source.calling([*filter(source.find, fixed), *unique], by_word=False)


def _tamed(y: np.ndarray) -> np.ndarray:
    """Without the wild values that sentinels, not yet found, would add."""
    y = y.clip(-1e100, 1e100)
    low, high = np.nanquantile(y, [0.25, 0.75])
    return np.where((y < 4 * low - 3 * high) | (y > 4 * high - 3 * low), np.nan, y)


def _status(column: Column, row: int) -> str:
    return f"{column.name} is {column.texts[row][:40]!r}"


def _marked(name: str, y: np.ndarray, row: int, advice: str = "") -> str:
    return f"{name} is {y[row]:g}, which marks a failure{advice}"


def naming_files(source: Source, words: dict[str, np.ndarray]) -> list[str]:
    """The columns whose cells are mostly files that exist, or else look like names of files."""
    merits = {}
    for name, cells in words.items():
        if sample := [it for it in dict.fromkeys(cells[:1000].tolist()) if 0 < len(it) < 500][:50]:
            found = [_located(source, cell) for cell in sample]
            exist = 2 * sum(map(_is_file, found)) >= len(sample)
            seem = 2 * sum(bool(_FILE_NAME.fullmatch(it) and it != "N/A") for it in sample) > len(
                sample
            )
            if exist or (seem and len(sample) > 1):
                merits[name] = exist, bool(re.search("res|out", name, re.IGNORECASE))
    return sorted(merits, key=merits.__getitem__, reverse=True)


def gathered(
    source: Source,
    columns: dict[str, np.ndarray],
    names: Sequence[str],
    ledger: RowLedger,
    read: Callable[[list[Path | None]], Results],
) -> tuple[str, Results]:
    """The results of the runs that stay good, from the first column whose files hold `names`."""
    rows, errors = np.flatnonzero(ledger.good), []
    for column, cells in columns.items():
        paths = [_located(source, cell) if cell else None for cell in cells[rows].tolist()]
        try:
            results = read(paths)
        except InputError as error:
            errors.append(error)
            continue
        reasons = {int(rows[index]): reason for index, reason in results.failed.items()}
        ledger.leave_out(np.isin(np.arange(len(cells)), list(reasons)), reasons.__getitem__)
        return column, results
    raise InputError(
        f"{source.path} has no column {names[0]!r}, so it was sought in the files that "
        f"{next(iter(columns))!r} names. {errors[0]}"
    )


def _located(source: Source, cell: str) -> Path:
    """Relative to the table. A table from Windows parts its folders by backslashes."""
    beside = source.path.parent
    options = [beside / cell, beside / cell.replace("\\", "/")]
    return next(filter(_is_file, [*options, Path(cell)]), options[-1])


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except (OSError, ValueError):  # A remark can be too long for a name, or hold odd characters.
        return False
