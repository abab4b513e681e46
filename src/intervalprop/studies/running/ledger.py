"""Every run of a study, on disk before it starts and as soon as it ends.

    runs/0007/            the solver's own folder
    ledger/0007/run.json  its inputs and what came of it, beside the keeper's files
    ledger/0007/y.npy     its outputs, so that the solver's folder may be deleted
    ledger/schema.pt      their names and their mesh
    ledger/study.json     what the runs depend on, how the study ended, and the MLflow run

A run is never started twice. One that was interrupted is made again under a new number.
"""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import torch
from filelock import Timeout
from torch import Tensor

from intervalprop.atomic import locked, replacing
from intervalprop.errors import InputError
from intervalprop.questions.schema import Schema
from intervalprop.studies.running import records
from intervalprop.studies.running.keeper import STDERR, STDOUT
from intervalprop.studies.solvers.solver import INPUTS, Solver

Status = Literal["pending", "ok", "failed", "interrupted", "withdrawn"]
_FORMAT = 1
_RESULTS = ("runs", "runs.csv", "bounds.csv", "model.ckpt", "summary.json", "progress.png")


@dataclass
class Run:
    """`purpose` is why it was chosen, as in `Advice`."""

    root: Path
    number: int
    inputs: dict[str, Any]
    purpose: str
    status: Status = "pending"
    reason: str = ""
    seconds: float = 0.0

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
        kept = {key: value for key, value in asdict(self).items() if key != "root"}
        records.write(self.entry / "run.json", kept)

    def keep(self, values: Tensor) -> None:
        with replacing(self.entry / "y.npy") as scratch:
            np.save(scratch, values.numpy())
        self.save("ok")

    def values(self) -> Tensor:
        return torch.from_numpy(np.load(self.entry / "y.npy"))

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
    def __init__(self, root: Path) -> None:
        self.root = root
        try:
            self.header: dict[str, Any] = records.read(root / "ledger" / "study.json") or {}
            self.runs = [Run(root, **records.read(p)) for p in root.glob("ledger/*/run.json")]
        except (ValueError, TypeError) as error:
            raise InputError(
                f"The ledger in {root} is damaged ({error}). Start in another folder, with "
                f"--runs {root / 'runs.csv'} to keep the finished runs."
            ) from error
        if self.header.get("format", _FORMAT) > _FORMAT:
            raise InputError(f"{root} was written by a newer release. Upgrade intervalprop.")
        self.runs.sort(key=lambda run: run.number)

    @classmethod
    @contextmanager
    def open(cls, root: Path) -> Iterator["Ledger"]:
        """Hold the folder against any other study."""
        if root.is_file():
            raise InputError(f"{root} is a file. Name a folder for the study.")
        ours = (root / "ledger" / "study.json").exists()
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

    def having(self, *statuses: Status) -> list[Run]:
        return [run for run in self.runs if run.status in statuses]

    def failures(self) -> list[str]:
        return [f"{run.label}: {run.reason}" for run in self.having("failed")]

    def note(self, **facts: Any) -> None:
        self.header |= {"format": _FORMAT, **facts}
        records.write(self.root / "ledger" / "study.json", self.header)

    def keep_schema(self, schema: Schema) -> None:
        with replacing(self.root / "ledger" / "schema.pt") as scratch:
            torch.save(asdict(schema), scratch)

    def schema(self) -> Schema:
        return Schema(**torch.load(self.root / "ledger" / "schema.pt", weights_only=True))

    def changes(self, identity: dict[str, Any]) -> list[str]:
        """What differs from when the runs were made."""
        before = self.header.get("identity", identity)
        return [part for part in before | identity if before.get(part) != identity.get(part)]

    def add(self, solver: Solver, inputs: dict[str, Any], purpose: str, timeout: Any) -> Run:
        run = Run(self.root, self.runs[-1].number + 1 if self.runs else 1, inputs, purpose)
        # What a kill left here was never started, unless it is a run whose record has been lost.
        while (run.folder / STDOUT).exists() or (run.entry / "ended.json").exists():
            run.number += 1
        for place in (run.folder, run.entry):
            shutil.rmtree(place, ignore_errors=True)
        records.write(run.folder / INPUTS, inputs)
        if commands := solver.prepare(run.folder, inputs):
            job = {"commands": commands, "folder": f"../../{run.label}"}
            records.write(run.entry / "job.json", job | {"timeout": timeout})
        run.save("pending")
        self.runs.append(run)
        return run

    def owed(self) -> list[Run]:
        """The interrupted runs that have not been made again."""
        latest = {run.key: run for run in self.runs}
        return [run for run in latest.values() if run.status == "interrupted"]
