"""`suggest`: the runs to make next, for those who run the solver themselves."""

from pathlib import Path
from typing import Any

from intervalprop.commands.options import Command, refuse_missing
from intervalprop.commands.study import add_study


def declare(command: Command) -> None:
    add = command("suggest", "write the runs to make next, to run the solver yourself")
    add_study(add)
    add("-n", "--count", type=int, help="how many (default: enough to start with, then 1)")
    add("-o", "--output", type=Path, required=True, help="a .csv, .tsv or .xlsx file")


def run(file: Path, output: Path, count: int | None, **overrides: Any) -> None:
    refuse_missing(None, file, *overrides["runs"] or ())
    from intervalprop.atomic import refuse_overwrite
    from intervalprop.studies.settings import Settings
    from intervalprop.studies.suggesting import suggest

    settings = Settings.of(file, solved=False, **overrides)
    refuse_overwrite(output, *settings.files_of_runs)
    print(suggest(settings, count).write(output))
