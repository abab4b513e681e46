"""`fit`: from its words to the tracked runs that they ask for."""

import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from intervalprop.atomic import refuse_overwrite, replacing
from intervalprop.config.bundled import find_config, read_yaml
from intervalprop.config.parsing import Job, parse
from intervalprop.config.short_options import FitCommand
from intervalprop.data import Runs
from intervalprop.emulation.emulator import Emulator
from intervalprop.errors import InputError
from intervalprop.methods import Auto, Emulation
from intervalprop.runs.reading import RunSet
from intervalprop.training import jobs
from intervalprop.training.quality import reading
from intervalprop.training.summary import Fitted

_FEWEST_INTERVALS = 10


def fit(
    command: FitCommand, runs: RunSet | None = None, fitted: Emulator | None = None
) -> Iterator[str | Fitted]:
    """Yields what to tell the user, as soon as it is known.

    The `runs` may have been read already, and a model `fitted` to them. The user knows of those.
    """
    job = parse(_settings(command))
    if command.output:
        refuse_overwrite(command.output, command.runs, job.ckpt_path)
    if fitted and isinstance(job.method, Emulation):
        job.method.adopt(fitted)
    if isinstance(job.data, Runs):
        if runs:
            vars(job.data)["runs"] = runs
        else:
            yield reading(job.data.runs, job.data.path)
        if isinstance(job.method, Auto) and not job.data.runs.samples.exact:
            job = _for_intervals(job, job.data)
    if command.one_pass and not isinstance(job.method, Emulation):
        raise InputError(
            "--one-pass follows the auto, kriging or linear method on single runs. A model of "
            "intervals answers in one pass already. Leave it out."
        )
    is_told = fitted is not None
    if command.one_pass and (teacher := _run(job, command.output, is_told, final=False)):
        yield teacher
        job, is_told = _for_student(job, teacher.checkpoint), False
    if result := _run(job, command.output, is_told):
        yield result


def _settings(command: FitCommand) -> list[str]:
    if command.runs is None:
        return command.settings
    resumed = any(word.startswith("--ckpt_path") for word in command.settings)
    base = [] if resumed else ["--config", "files/auto"]
    return [*base, *command.settings, f"--data.path={command.runs}"]


def _run(job: Job, output: Path | None, is_told: bool, final: bool = True) -> Fitted | None:
    if (result := jobs.fit(job)) is None:
        return None
    run, scores = result
    if output:
        with replacing(output) as scratch:
            shutil.copyfile(run.folder / "best.ckpt", scratch)
    return Fitted(job, run, scores, output, is_told, final)


def _for_intervals(job: Job, data: Runs) -> Job:
    """A tenth of the rows selects the epoch. Up to a quarter sets the margin."""
    rows = len(data.runs.samples)
    if rows < _FEWEST_INTERVALS:
        raise InputError(
            f"{data.path} holds {rows} intervals. A model of intervals needs {_FEWEST_INTERVALS} "
            "or more, and is good from a few hundred. Single runs go much further."
        )
    section = job.config["data"]
    shares = {
        "val_share": data.val_share or 0.1,
        "test_share": data.test_share or round(max(0.1, min(0.25, 200 / rows)), 3),
    }
    section = section | {"init_args": section["init_args"] | shares}
    direct = _direct(job, "Calibrated", section)
    vars(direct.data)["runs"] = data.runs
    return direct


def _for_student(job: Job, teacher: Path) -> Job:
    arguments = {"checkpoint": str(teacher.resolve()), "runs": job.config["data"]}
    student = _direct(job, "OnePass", {"class_path": "Labelled", "init_args": arguments})
    student.data.trust = job.method.trust
    return student


def _direct(job: Job, method: str, data: dict[str, Any]) -> Job:
    """The same job with a method that trains on boxes, sized as the configs for intervals are."""
    kind = "field" if job.data.splits.schema.is_field else "table"
    config = read_yaml(find_config(f"files/interval_{kind}"))
    config["model"]["class_path"] = method
    config["model"]["init_args"]["caution"] = job.method.caution
    trainer = job.config["trainer"] | {"default_root_dir": str(job.root)}
    config |= {"data": data, "trainer": trainer, "seed_everything": job.config["seed_everything"]}
    return parse([], base=config)
