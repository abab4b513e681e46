"""The next runs, as a file to fill in."""

import itertools
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import torch

from intervalprop import files
from intervalprop.errors import counted, require_count
from intervalprop.pipelines.guards import refuse_overwrite
from intervalprop.studies import advisor as designs
from intervalprop.studies.advisor import Advisor
from intervalprop.studies.evidence import RESULTS, Evidence, read_earlier
from intervalprop.studies.results import described
from intervalprop.studies.settings import Settings
from intervalprop.studies.space import Rows


def suggest(settings: Settings, count: int | None, output: Path) -> str:
    """Write `count` runs to `output`, and say where the bounds stand."""
    require_count("-n", 1 if count is None else count)
    refuse_overwrite(output, *settings.runs)
    space = settings.space
    evidence = read_earlier(settings.runs, space, settings.outputs)
    is_first = not len(evidence.tried)
    count = count or (designs.start_size(space) if is_first else 1)
    advisor = Advisor(space, settings.tolerance, settings.seed, count if is_first else None)
    chosen = space.rows([])
    while len(chosen) < count and (advice := advisor.advise(evidence, chosen)):
        chosen = torch.cat([chosen, advice.x])
    lines = _standing(advisor, evidence)
    if not len(chosen):
        return "\n".join([*lines, "Every possible run has been made."])
    is_field = evidence.schema and evidence.schema.is_field
    blank = [RESULTS] if settings.results or is_field else settings.outputs
    with _sparing(output, lines):
        _write(output, settings, chosen, blank)
    done = f"Wrote {counted(len(chosen), 'run')} to {output}. Make them, fill in "
    return "\n".join([*lines, f"{done}{', '.join(blank)}, and add that file to --runs."])


def _standing(advisor: Advisor, evidence: Evidence) -> list[str]:
    lines = list(evidence.notes)
    if advisor.is_started(evidence, evidence.x[:0]) and (outlook := advisor.outlook(evidence)):
        lines.append(described(outlook))
        lines.append(f"The bounds exceed the runs by {outlook.gap_in_words} of the width.")
        if outlook.gap <= advisor.tolerance:
            lines.append("That meets the tolerance. Stop if it still does after a few more runs.")
    return lines


@contextmanager
def _sparing(output: Path, lines: list[str]) -> Iterator[None]:
    """A file of that name may hold the only copy of some results."""
    if not output.is_file():
        yield
        return
    names = (output.with_stem(f"{output.stem}-{number}") for number in itertools.count(1))
    kept = Path(shutil.copy(output, next(name for name in names if not name.exists())))
    yield
    if output.read_bytes() == kept.read_bytes():
        kept.unlink()
    else:
        lines.append(f"The earlier {output} is kept as {kept}.")


def _write(output: Path, settings: Settings, chosen: Rows, blank: list[str]) -> None:
    runs = [settings.space.named(row) for row in chosen]
    columns = {name: np.array([run[name] for run in runs]) for name in settings.space.inputs}
    with files.writing(output) as writer:
        writer.append(columns | {name: np.full(len(runs), "") for name in blank})
