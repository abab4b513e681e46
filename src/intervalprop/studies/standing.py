"""Whether a study's folder still is what its summary says."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from intervalprop.decisions.studied import EARLIER, Step, StudySummary
from intervalprop.errors import InputError
from intervalprop.files.results import read_result
from intervalprop.files.results.result import UnsuitableError
from intervalprop.studies.running import records
from intervalprop.studies.running.keeper import Ending
from intervalprop.studies.running.ledger import Ledger, Run
from intervalprop.studies.settings import Settings


def current_summary(folder: Path) -> StudySummary:
    """With what finished runs gave since it was written, and the files that have changed."""
    summary = StudySummary.read(folder)
    changed = [it for it in summary.files if records.checksum(Path(it[1])) not in ("", it[2])]
    stale = any(role == EARLIER for role, _, _ in changed)
    summary = replace(summary, stale=stale, changed=[path for _, path, _ in changed])
    if not (folder / "ledger").is_dir():
        return summary
    ledger = Ledger(folder)
    good, ended = ledger.having("ok"), [Ending.of(it.entry) for it in ledger.having("pending")]
    if summary.ledger:
        is_behind = summary.ledger != ledger.fingerprint()
    else:
        is_behind = len(good) > summary.runs or len(ledger.failures()) > len(summary.failures)
        is_behind = is_behind or any(_was_misread(ledger, run) for run in good[:1])
    if not is_behind and not any(it and not it.interrupted for it in ended):
        return summary
    found = [it for run in good if (it := run.values(summary.reading or None)) is not None]
    steps = [*summary.steps[:-1], _holding(summary.steps[-1], found)]
    return replace(summary, stale=True, converged=False, steps=steps)


def _was_misread(ledger: Ledger, run: Run) -> bool:
    """Whether release 0.2 took other values from a run's file, or passed over a worse step."""
    outputs, file = ledger.header.get("identity", {}).get(Settings.READING[0], ([], None))
    if not file or (stored := run.values(None)) is None:
        return False
    try:
        result = read_result(run.folder / file, outputs)
    except UnsuitableError:
        return True
    except InputError:
        return False
    ends = [np.nanmin(result.values), np.nanmax(result.values)]
    return bool(result.beyond.any()) or not np.allclose(ends, stored.aminmax(), atol=0)


def _holding(step: Step, runs: list[torch.Tensor]) -> Step:
    if not runs:
        return step
    least, most = torch.cat(runs).view(-1, len(step.lower)).aminmax(dim=0)
    lower, upper = (
        [list(map(pick, own, end.tolist())) for own in ends]
        for pick, end, ends in (
            (min, least, (step.lower, step.attained_lower)),
            (max, most, (step.upper, step.attained_upper)),
        )
    )
    return Step(step.runs, lower[0], upper[0], lower[1], upper[1])
