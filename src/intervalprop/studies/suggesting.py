"""The next runs, as a file to fill in."""

import itertools
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from intervalprop import files
from intervalprop.errors import counted, require_count
from intervalprop.studies import advisor as designs
from intervalprop.studies.advisor import Advisor
from intervalprop.studies.evidence import RESULTS, Evidence, read_earlier
from intervalprop.studies.results import described
from intervalprop.studies.settings import Settings


@dataclass(frozen=True)
class Suggested:
    """The `inputs` of each run, the columns to fill in, and where the bounds stand."""

    inputs: dict[str, np.ndarray]
    blank: list[str]
    standing: list[str]

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.inputs).assign(**dict.fromkeys(self.blank, np.nan))

    def write(self, output: Path) -> str:
        """Says what to do next."""
        lines, count = list(self.standing), len(next(iter(self.inputs.values())))
        if not count:
            return "\n".join([*lines, "Every possible run has been made."])
        with _sparing(output, lines), files.writing(output) as writer:
            writer.append(self.inputs | {name: np.full(count, "") for name in self.blank})
        done = f"Wrote {counted(count, 'run')} to {output}. Make them, fill in "
        return "\n".join([*lines, f"{done}{', '.join(self.blank)}, and add that file to --runs."])


def suggest(settings: Settings, count: int | None) -> Suggested:
    require_count("-n", 1 if count is None else count)
    space = settings.space
    evidence = read_earlier(settings)
    settings.check_question(evidence.schema)
    is_first = not len(evidence.tried)
    count = count or (designs.start_size(space) if is_first else 1)
    advisor = Advisor(space, settings.tolerance, settings.seed, count if is_first else None)
    chosen = space.rows([])
    while len(chosen) < count and (advice := advisor.advise(evidence, chosen)):
        chosen = torch.cat([chosen, advice.x])
    is_field = evidence.schema and evidence.schema.is_field
    blank = [RESULTS] if settings.results or is_field else settings.outputs
    runs = [space.named(row) for row in chosen]
    columns = {name: np.array([run[name] for run in runs]) for name in space.inputs}
    return Suggested(columns, blank, _standing(advisor, evidence))


def _standing(advisor: Advisor, evidence: Evidence) -> list[str]:
    lines = [*evidence.notes, *advisor.space.notes]
    if advisor.is_started(evidence, evidence.x[:0]) and (outlook := advisor.outlook(evidence)):
        lines.append(described(outlook))
        lines.append(f"The bounds exceed the runs by {outlook.gap_in_words} of the width.")
        if outlook.gap <= advisor.tolerance:
            lines.append("That meets the tolerance. A few more runs test whether it holds.")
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
