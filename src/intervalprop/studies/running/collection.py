"""The outputs of a study's finished runs: read from their files, kept, and read again."""

import dataclasses
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import torch
from torch import Tensor

from intervalprop.errors import InputError
from intervalprop.files.results import Results
from intervalprop.files.results.completeness import KEEP, reviewed
from intervalprop.files.results.result import Extent, UnsuitableError
from intervalprop.questions.schema import Schema
from intervalprop.runs.provenance import Provenance
from intervalprop.runs.trend import errors
from intervalprop.studies.evidence import Evidence, read_earlier
from intervalprop.studies.running import records
from intervalprop.studies.running.keeper import Ending
from intervalprop.studies.running.ledger import Ledger, Run
from intervalprop.studies.settings import Settings
from intervalprop.studies.solvers.solver import INPUTS


class Collection:
    """`evidence` is the `earlier` runs and the ledger's. It is replaced whenever those change."""

    def __init__(self, settings: Settings, ledger: Ledger) -> None:
        self.settings, self.ledger, self.reader = settings, ledger, settings.reader()
        self.evidence = self.earlier = read_earlier(settings)
        self.notes: list[str] = []
        self.idle: dict[str, str] = {}
        self._schema, self._reading = self.earlier.schema, settings.reading
        self._values, self._provenance = dict[int, Tensor](), dict[int, Provenance]()

    def restore(self, is_changed: bool) -> None:
        """Take up the ledger's runs. `is_changed` says that they are now to be read otherwise."""
        ledger, good = self.ledger, self.ledger.having("ok")
        if good and "schema" not in ledger.header and not is_changed:
            self._upgrade(good)
        schema = ledger.schema(self._reading)
        if is_changed or (good and schema is None):
            self._read_all(must=True)
        elif good:
            self._schema = schema
            for run in ledger.having("ok"):
                if (values := run.values(self._reading)) is not None:
                    self._admit(run, values)
                else:
                    self._read_again(run)
        self.update()

    def accept(self, run: Run) -> None:
        """Keep a run's outputs. An InputError says why it has none."""
        try:
            results = self.reader.read(run.folder, self._schema.mesh if self._schema else None)
        except InputError:
            extent = self.reader.extent(run.folder) if self._is_field else None
            run.extent = dataclasses.asdict(extent) if extent else None
            raise
        self._keep(run, results)

    def is_intact(self, run: Run) -> bool:
        """Whether its result file is as the solver left it, as far as can be told."""
        ending, path = Ending.of(run.entry), run.folder / self.reader.file
        if self._solver_wrote(run) and ending and ending.checksum is not None:
            return records.checksum(path) == ending.checksum and run.folder.exists()
        return run.folder.exists()

    def update(self) -> None:
        """Compare the runs' files, and renew the evidence."""
        notes, ledger, space = self._review(), self.ledger, self.settings.space
        by_number = {run.number: run for run in ledger.having("ok")}
        runs = [by_number[number] for number in self._values if number in by_number]
        x, failed = (
            space.rows([run.inputs for run in it]) for it in (runs, ledger.having("failed"))
        )
        y = torch.stack([self._values[run.number] for run in runs]) if runs else torch.zeros(0, 0)
        self._values |= {run.number: row for run, row in zip(runs, y, strict=True)}
        provenance = Provenance([*self.notes, *notes], self.settings.options) + self._doubt(x, y)
        provenance = sum((self._provenance[run.number] for run in runs), provenance)
        schema, labels = self._schema if runs else None, [run.label for run in runs]
        self.evidence = self.earlier + Evidence(schema, x, y, labels, failed, (), provenance)

    def _doubt(self, x: Tensor, y: Tensor) -> Provenance:
        """Nothing passes while an input shows neither in the deck nor in the results."""
        order = list(self.settings.space.inputs)
        channels = len(self._schema.channels) if self._schema else 0
        unseen = [name for name in self.idle if not _shows(x, y, order.index(name), channels)]
        if not unseen:
            return Provenance()
        note = (
            f"No template or command varies with {', '.join(unseen)}, and no run has shown that "
            f"the solver reads it from {INPUTS}.{''.join(self.idle[it] for it in unseen[:3])} "
            f"Write {{{{ {unseen[0]} }}}} where the value belongs, or give it one value."
        )
        return Provenance([note], unread=y.new_full((2, channels), torch.inf) if len(x) else None)

    @property
    def _is_field(self) -> bool:
        return self._schema is not None and self._schema.is_field

    def _solver_wrote(self, run: Run) -> bool:
        """Whether the file that is read is the one of which the keeper took the checksum."""
        job = records.read(run.entry / "job.json") or {}
        return job.get("result", self.reader.file) == self.reader.file

    def _keep(self, run: Run, results: Results) -> None:
        values, known = torch.tensor(results.values).flatten(), self._schema
        if known and len(values) != len(known.coordinates) * len(known.channels):
            raise UnsuitableError("its outputs have another shape than those of the earlier runs")
        if not self._values:
            fields = self.settings.space.schema_fields
            self._schema = known or Schema.of_results(results=results, **fields)
            self.ledger.keep_schema(self._schema, self._reading)
        run.extent = dataclasses.asdict(results.extents[0]) if results.extents else None
        run.unfinished = False
        run.keep(results, self._reading)
        self._admit(run, values)

    def _admit(self, run: Run, values: Tensor) -> None:
        self._values[run.number], self._provenance[run.number] = values, run.provenance()

    def _read_again(self, run: Run) -> None:
        """A run whose file is no longer what it was is made again."""
        if not (self.is_intact(run) and (run.folder / self.reader.file).exists()):
            run.save("interrupted", f"{run.folder / self.reader.file} is lost or damaged")
            return
        try:
            self.accept(run)
        except InputError as error:
            run.save("failed", str(error).rstrip("."))

    def _read_all(self, must: bool, without: Sequence[int] = ()) -> None:
        """From the kept files, onto a new mesh. If it `must` be done for all, it is done for all
        or refused."""
        ended = [
            it
            for it in self.ledger.having("failed")
            if (end := Ending.of(it.entry)) and end.is_good
        ]
        runs = sorted([*self.ledger.having("ok"), *ended], key=lambda run: run.number)
        if must:
            self._check_readable(self.ledger.having("ok"))
        self._schema = self.earlier.schema
        self._values.clear()
        for run in runs:
            if run.number not in without and (run.status == "ok" or self.is_intact(run)):
                self._read_again(run)

    def _check_readable(self, runs: list[Run]) -> None:
        file, problem = self.reader.file, None
        for run in runs:
            if not (self.is_intact(run) and (run.folder / file).exists()):
                raise InputError(
                    f"The runs must be read again, since `outputs`, `results` or `steps` changed, "
                    f"or {self.ledger.schema_path} is damaged. But {run.folder / file} is missing "
                    "or altered. Undo the change or restore the file, or use another folder."
                )
        for run in runs:
            try:
                self.reader.read(run.folder, None)
            except InputError as error:
                problem = problem or f"In {run.folder}, {str(error).rstrip('.')}"
            else:
                return
        if problem:
            raise InputError(
                f"The kept runs do not hold these outputs. {problem}. Undo the change, or start a "
                "study in another folder."
            )

    def _upgrade(self, runs: list[Run]) -> None:
        """Release 0.2 kept no checksums and no notes, and misread some files.

        So the files are read again. If most agree with their records, one that differs is damaged.
        """
        schema, found = self.ledger.schema(None), dict[int, Results]()
        for run in runs if schema else ():
            with suppress(InputError):
                found[run.number] = self.reader.read(run.folder, schema.mesh if schema else None)
        stored = {run.number: run.values(None) for run in runs}
        differ = {
            number
            for number, results in found.items()
            if (values := stored[number]) is None
            or not np.array_equal(results.values.ravel(), values)
        }
        if differ:
            self.ledger.note(settled=None)
        for run in runs if schema else ():
            if run.number in differ and 2 * len(differ) < len(found):
                run.save("interrupted", f"{run.entry / 'y.npy'} differs from its result file")
            elif results := found.get(run.number):
                run.extent = dataclasses.asdict(results.extents[0]) if results.extents else None
                run.keep(results, self._reading)
            else:
                run.checksum = run.summed(self._reading)
                run.save("ok")
        if schema:
            self.ledger.keep_schema(schema, self._reading)

    def _review(self) -> list[str]:
        """Fail the runs that stopped early, and take back those that later ones clear."""
        runs = [run for run in self.ledger.having("ok", "failed") if run.extent]
        if self.settings.keeps_all:
            short, notes = dict[int, str](), list[str]()
        else:
            short, notes = reviewed(
                {it.number: Extent(**it.extent or {}) for it in runs}, final=False
            )
        changed = [run for run in runs if run.unfinished != (run.number in short)]
        # The mesh of a field may be that of a run that fell short.
        if self._is_field and any(run.status == "ok" or run.unfinished for run in changed):
            self._read_all(must=False, without=list(short))
        for run in changed:
            run.unfinished = run.number in short
            if run.unfinished:
                run.save("failed", f"its {self.reader.file} {short[run.number]}")
            elif run.status == "failed" and not self._is_field:
                self._read_again(run)
        stopped = f"Runs that fall short of the others are taken to have failed. {KEEP}"
        return notes + [stopped] * bool(short and not self._is_field)


def _shows(x: Tensor, y: Tensor, column: int, channels: int) -> bool:
    """Whether an input halves the error of a trend in the peak or the mean of some output."""
    if not len(x):
        return False
    fields = y.unflatten(1, (-1, channels))
    summaries = torch.cat([fields.amin(1), fields.mean(1), fields.amax(1)], dim=1).numpy()
    others = np.delete(x.numpy(), column, axis=1)
    found = (errors(x[:, column].numpy(), others, it) for it in np.unique(summaries.T, axis=0))
    return any(with_it < without / 2 and without > 1e-6 for without, with_it in found)
