"""`fit RUNS -o MODEL` writes its model before Lightning and MLflow are imported.

They take several times as long as a small fit. The tracked run follows, and adopts that model.
"""

from collections.abc import Iterator

from intervalprop.arithmetic import default_to_one_thread
from intervalprop.atomic import refuse_overwrite
from intervalprop.config.bundled import BUNDLED, find_config
from intervalprop.config.short_options import FitCommand
from intervalprop.emulation.fitting import emulate_runs
from intervalprop.model.calibration import CAUTION
from intervalprop.model.inference import Model
from intervalprop.runs.reading import read_runs
from intervalprop.training.quality import cross_validation, reading


def fit(command: FitCommand) -> Iterator[object]:
    """Yields what to tell the user, as soon as it is known."""
    runs = emulator = None
    keywords, is_stock = command.keywords(), find_config("files/auto").is_relative_to(BUNDLED)
    if command.runs and command.output and keywords is not None and is_stock:
        refuse_overwrite(command.output, command.runs)
        caution = keywords.pop("caution", CAUTION)
        default_to_one_thread()
        runs = read_runs(command.runs, keywords.pop("outputs", None), **keywords)
        yield reading(runs, command.runs)
        if runs.samples.exact:
            emulator = emulate_runs(runs, caution=caution)
            emulator.source = command.runs.name
            Model(emulator).save(command.output)
            yield "\n".join(["", *cross_validation(emulator, runs.samples)])

    from intervalprop.training import fitting

    yield from fitting.fit(command, runs, emulator)
