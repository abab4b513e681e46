"""`suggest`: the runs to make next, for those who run the solver themselves."""

from pathlib import Path

from intervalprop.commands.options import Command
from intervalprop.commands.study import add_study


def declare(command: Command) -> None:
    add = command("suggest", "write the runs to make next, to run the solver yourself")
    add_study(add)
    add("-n", "--count", type=int, help="how many (default: enough to start with, then 1)")
    add("-o", "--output", type=Path, required=True, help="a .csv, .tsv or .xlsx file")


def run(file: Path, output: Path, count: int | None, **overrides: object) -> None:
    from intervalprop.studies.settings import Settings
    from intervalprop.studies.suggesting import suggest

    print(suggest(Settings.read(file, **overrides), count, output))
