"""Every run of a study, on disk before it starts and as soon as it ends.

    runs/0007/            the solver's own folder
    ledger/0007/run.json  its inputs and what came of it, beside the keeper's files
    ledger/0007/y.npy     its outputs, so that the solver's folder may be deleted
    ledger/0007/loss.npy  the error of bringing them onto the mesh of the others, if any
    ledger/schema.pt      their names and their mesh
    ledger/study.json     what the runs depend on, how the study ended, and the MLflow run

A run is never started twice. One that was interrupted is made again under a new number.
Each file here has a checksum or shows when it is cut, and all but study.json can be rebuilt from
the solvers' folders.
"""

import io
import shutil
import tokenize
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
import torch
from filelock import Timeout
from torch import Tensor

from intervalprop.atomic import locked, replacing
from intervalprop.errors import InputError
from intervalprop.files.results import Results
from intervalprop.questions.schema import Schema
from intervalprop.runs.provenance import Provenance
from intervalprop.studies.running import records
from intervalprop.studies.running.keeper import STDERR, STDOUT
from intervalprop.studies.solvers.solver import INPUTS, Solver, digest

Status = Literal["pending", "ok", "failed", "interrupted", "withdrawn"]
_FORMAT = 1
_ARRAYS = ("y.npy", "loss.npy")
_RESULTS = ("runs", "runs.csv", "bounds.csv", "model.ckpt", "summary.json", "progress.png")


@dataclass
class Run:
    """`purpose` is why it was chosen, as in `Advice`.

    Attributes:
        checksum: Of its outputs, and of how they were read. Release 0.2 took none.
        extent: The fields of its result file's `Extent`.
        unfinished: Whether that falls short of the other runs'.
        notes: What had to be guessed in reading it.
        unread: As in `Result`.
    """

    root: Path
    number: int
    inputs: dict[str, Any]
    purpose: str
    status: Status = "pending"
    reason: str = ""
    seconds: float = 0.0
    checksum: str | None = None
    extent: dict[str, Any] | None = None
    unfinished: bool = False
    notes: list[str] = field(default_factory=list)
    unread: list[list[float]] | None = None

    @property
    def key(self) -> tuple[Any, ...]:
        return tuple(sorted(self.inputs.items()))

    @property
    def label(self) -> str:
        return f"runs/{self.number:04}"

    @property
    def folder(self) -> Path:
        return self.root / self.label

    @property
    def entry(self) -> Path:
        return self.root / "ledger" / f"{self.number:04}"

    @property
    def has_job(self) -> bool:
        return (self.entry / "job.json").exists()

    def save(self, status: Status, reason: str = "") -> None:
        self.status, self.reason = status, reason
        if status == "withdrawn":  # Its files must not pass for a run's, should its record be lost.
            (self.entry / status).touch()
        kept = {key: value for key, value in asdict(self).items() if key != "root"}
        records.write(self.entry / "run.json", kept)

    def keep(self, results: Results, reading: str) -> None:
        """`reading` stands for the outputs and the options with which they were read."""
        provenance = Provenance.of(results)
        (self.entry / "loss.npy").unlink(missing_ok=True)
        for name, values in {"y.npy": results.values, "loss.npy": results.loss}.items():
            if values is not None:
                with replacing(self.entry / name) as scratch:
                    np.save(scratch, values.ravel())
        self.checksum, self.notes = self.summed(reading), provenance.notes
        self.unread = None if provenance.unread is None else provenance.unread.tolist()
        self.save("ok")

    def summed(self, reading: str) -> str:
        return digest(reading + "".join(records.checksum(self.entry / it) for it in _ARRAYS))

    def values(self, reading: str | None) -> Tensor | None:
        """None unless they are whole, and were read in that way. None for any way."""
        try:
            values = torch.from_numpy(np.load(self.entry / "y.npy"))
        except (OSError, ValueError, EOFError, SyntaxError, tokenize.TokenError):
            return None
        return values if reading is None or self.checksum == self.summed(reading) else None

    def provenance(self) -> Provenance:
        path = self.entry / "loss.npy"
        unread = torch.tensor(self.unread, dtype=torch.float64) if self.unread else None
        loss = torch.from_numpy(np.load(path)) if path.exists() else None
        return Provenance(self.notes, {}, unread, loss)

    def complaint(self) -> str:
        """The last line of the solver's errors, if any."""
        return "".join(self._printed(STDERR)[-1:]).strip()

    def last_words(self, lines: int = 8) -> str:
        """The end of what the solver printed, and any error that it printed before that."""
        found: list[str] = []
        for said in map(self._printed, (STDOUT, STDERR)):
            errors = [line for line in said[:-lines] if "error" in line.lower()]
            found += errors[:2] + said[-lines:]
        return "\n".join(f"  {line}" for line in found)

    def _printed(self, name: str) -> list[str]:
        if not (path := self.folder / name).is_file():
            return []
        with path.open("rb") as file:
            file.seek(max(0, path.stat().st_size - 20000))
            text = file.read().decode(errors="replace")
        return [line.rstrip()[:160] for line in text.splitlines() if line.strip()]


class Ledger:
    """Reading one changes nothing."""

    def __init__(self, root: Path) -> None:
        self.root, path = root, root / "ledger" / "study.json"
        entries = [it for it in root.glob("ledger/[0-9]*") if it.name.isdecimal()]
        self.header: dict[str, Any] = records.read(path) or {}
        if not self.header and (entries or path.exists()):
            raise InputError(
                f"{path} is missing or damaged, and only it tells what the runs were made with. "
                f"Restore it. Or start in another folder, with --runs {root / 'runs.csv'} to keep "
                "the finished runs."
            )
        if self.header.get("format", _FORMAT) > _FORMAT:
            raise InputError(f"{root} was written by a newer release. Upgrade intervalprop.")
        self.runs = sorted(filter(None, map(self._run, entries)), key=lambda run: run.number)
        self._place = (root / "ledger").stat().st_ino

    def _run(self, entry: Path) -> Run | None:
        """One whose record is lost is taken up as if it had just ended."""
        if isinstance(record := records.read(entry / "run.json"), dict):
            return Run(self.root, **record)
        run = Run(self.root, int(entry.name), {}, "start")
        if not any((entry / it).exists() for it in ("run.json", "started.json", "ended.json")):
            return None
        if not (inputs := records.read(run.folder / INPUTS)):
            raise InputError(
                f"{entry / 'run.json'} is missing or damaged, and so is {run.folder / INPUTS}. "
                f"Restore either. Or delete {entry} to go on without that run."
            )
        run.inputs, run.status = (
            inputs,
            "withdrawn" if (entry / "withdrawn").exists() else "pending",
        )
        return run

    @classmethod
    @contextmanager
    def open(cls, root: Path) -> Iterator["Ledger"]:
        """Hold the folder against any other study."""
        if root.is_file():
            raise InputError(f"{root} is a file. Name a folder for the study.")
        ours = any(
            map(Path.exists, [root / "ledger" / "study.json", *root.glob("ledger/*/run.json")])
        )
        if not ours and (taken := [name for name in _RESULTS if (root / name).exists()]):
            raise InputError(
                f"{root} holds {taken[0]} but no study, and that would be overwritten. "
                "Choose a new folder."
            )
        (root / "ledger").mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            try:
                stack.enter_context(locked(root / "ledger" / "lock", timeout=0))
            except Timeout as error:
                raise InputError(
                    f"Another study is running in {root}. Wait for it, or choose another folder."
                ) from error
            for leftover in root.glob(".partial-*"):
                leftover.unlink()
            yield cls(root.absolute())

    def check_in_place(self) -> None:
        with suppress(OSError):
            if (self.root / "ledger").stat().st_ino == self._place:
                return
        raise InputError(
            f"{self.root} was moved or deleted while the study ran. Runs under way go on, and are "
            "kept. Run the same command again, with the folder's new name."
        )

    def having(self, *statuses: Status) -> list[Run]:
        return [run for run in self.runs if run.status in statuses]

    def failures(self) -> list[str]:
        return [f"{run.label}: {run.reason}" for run in self.having("failed")]

    def note(self, **facts: Any) -> None:
        self.header |= {"format": _FORMAT, **facts}
        records.write(self.root / "ledger" / "study.json", self.header)

    def keep_schema(self, schema: Schema, reading: str) -> None:
        torch.save(asdict(schema), content := io.BytesIO())
        with replacing(self.schema_path) as scratch:
            scratch.write_bytes(content.getbuffer())
        self.note(schema=digest(reading + records.checksum(self.schema_path)))

    @property
    def schema_path(self) -> Path:
        return self.root / "ledger" / "schema.pt"

    def schema(self, reading: str | None) -> Schema | None:
        """As `Run.values`."""
        summed = digest(f"{reading}{records.checksum(self.schema_path)}")
        if reading is None or self.header.get("schema") == summed:
            with suppress(Exception):
                return Schema(**torch.load(self.schema_path, weights_only=True))
        return None

    def changes(self, key: str, now: dict[str, Any]) -> list[str]:
        """What differs from when the runs were made, if the header recorded that `key` then."""
        before = self.header.get(key, now)
        return [part for part in before | now if before.get(part) != now.get(part)]

    def fingerprint(self) -> str:
        """Of all finished runs."""
        return digest(
            repr([(it.number, it.status, it.checksum) for it in self.having("ok", "failed")])
        )

    def add(self, solver: Solver, inputs: dict[str, Any], purpose: str, job: dict[str, Any]) -> Run:
        """`job` is what a keeper needs to know besides the commands and their folder."""
        self.check_in_place()
        run = Run(self.root, self.runs[-1].number + 1 if self.runs else 1, inputs, purpose)
        # What a kill left here was never started, unless it is a run whose record has been lost.
        while (run.folder / STDOUT).exists() or (run.entry / "ended.json").exists():
            run.number += 1
        for place in (run.folder, run.entry):
            shutil.rmtree(place, ignore_errors=True)
        records.write(run.folder / INPUTS, inputs)
        if commands := solver.prepare(run.folder, inputs):
            own = {"commands": commands, "folder": f"../../{run.label}", "beside": solver.beside}
            records.write(run.entry / "job.json", own | job)
        run.save("pending")
        self.runs.append(run)
        return run

    def owed(self) -> list[Run]:
        """The interrupted runs that have not been made again."""
        latest = {run.key: run for run in self.runs}
        return [run for run in latest.values() if run.status == "interrupted"]
