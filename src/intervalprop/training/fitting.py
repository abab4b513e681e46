"""`fit`: from its words to the runs that they ask for."""

import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from intervalprop.atomic import refuse_overwrite, replacing
from intervalprop.config.bundled import find_config, read_yaml
from intervalprop.config.parsing import Job, parse
from intervalprop.config.short_options import FitCommand, expanded
from intervalprop.data import Runs
from intervalprop.errors import InputError
from intervalprop.methods import Auto, Emulation
from intervalprop.training import jobs
from intervalprop.training.summary import Fitted, reading

_FEWEST_INTERVALS = 10


def fit(words: list[str]) -> Iterator[str | Fitted]:
    """Yields what to tell the user, as soon as it is known."""
    command = expanded(words)
    job = parse(_settings(command))
    _check(command, job)
    if isinstance(job.data, Runs):
        yield reading(job.data)
        if isinstance(job.method, Auto) and not job.data.runs.samples.exact:
            job = _for_intervals(job, job.data)
    if command.one_pass and not isinstance(job.method, Emulation):
        raise InputError(
            "--one-pass follows the auto, kriging or linear method on single runs. A model of "
            "intervals answers in one pass already. Leave it out."
        )
    if command.one_pass and (teacher := _run(job, command.output, final=False)):
        yield teacher
        job = _for_student(job, teacher.checkpoint)
    if fitted := _run(job, command.output):
        yield fitted


def _settings(command: FitCommand) -> list[str]:
    if command.runs is None:
        return command.settings
    resumed = any(word.startswith("--ckpt_path") for word in command.settings)
    base = [] if resumed else ["--config", "files/auto"]
    return [*base, *command.settings, f"--data.path={command.runs}"]


def _check(command: FitCommand, job: Job) -> None:
    if (output := command.output) is None:
        return
    if output.suffix.lower() != ".ckpt" or output.is_dir():
        raise InputError(
            f"`fit` writes a model, so {output} must be a file that ends in .ckpt. Try "
            "-o model.ckpt, and give that to `propagate` for bounds."
        )
    refuse_overwrite(output, command.runs, job.ckpt_path)


def _run(job: Job, output: Path | None, final: bool = True) -> Fitted | None:
    if (result := jobs.fit(job)) is None:
        return None
    run, scores = result
    if output:
        with replacing(output) as scratch:
            shutil.copyfile(run.folder / "best.ckpt", scratch)
    return Fitted(job, run, scores, output, final)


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
