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
from intervalprop.studies.aims import Advice, AllRanges
from intervalprop.studies.evidence import RESULTS, Evidence, read_earlier
from intervalprop.studies.results import described
from intervalprop.studies.settings import Settings
from intervalprop.studies.space import Rows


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
    while len(chosen) < count and (advice := _advice(advisor, evidence, chosen)):
        chosen = torch.cat([chosen, advice.x])
    is_field = evidence.schema and evidence.schema.is_field
    blank = [RESULTS] if settings.results or is_field else settings.outputs
    runs = [space.named(row) for row in chosen]
    columns = {name: np.array([run[name] for run in runs]) for name in space.inputs}
    return Suggested(columns, blank, _standing(advisor, evidence))


def _advice(advisor: Advisor, evidence: Evidence, chosen: Rows) -> Advice | None:
    """Once the question is answered, further runs go to the ranges."""
    if (advice := advisor.advise(evidence, chosen)) or not (aim := advisor.aim(evidence)):
        return advice
    return AllRanges(aim.outlook, AllRanges.default_tolerance, aim.seed, None).advise(chosen)


def _standing(advisor: Advisor, evidence: Evidence) -> list[str]:
    lines, is_started = (
        [*evidence.notes, *advisor.space.notes],
        advisor.is_started(evidence, evidence.x[:0]),
    )
    aim = advisor.aim(evidence) if is_started or advisor.kind.may_end_early else None
    if aim and (is_started or aim.is_final):
        is_met, text, _ = aim.standing
        lines += [described(aim.outlook), f"{text[0].upper()}{text[1:]}."]
        if aim.is_final:
            lines.append("That is the answer. Further runs would only refine the ranges.")
        elif is_met:
            what = "answers the question" if aim.subject else "meets the tolerance"
            lines.append(f"That {what}. A few more runs test whether it holds.")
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
