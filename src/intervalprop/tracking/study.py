"""A study as a run in MLflow."""

import operator
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from intervalprop.tracking.run import Run


class TrackedStudy:
    """A `Tracker`. MLflow takes seconds to import, which the first solvers need not wait for."""

    _run: "Run"

    def __init__(self, root: Path) -> None:
        self._root = root

    def open(self, name: str, known_as: str | None) -> str:
        from intervalprop.tracking.run import Run

        self._run = Run.open(self._root, f"study/{name}", known_as)
        return self._run.id

    @contextmanager
    def running(self, config: dict[str, Any], changing: Sequence[str]) -> Iterator[None]:
        with self._run.running():
            self._run.record_config(config, config, tuple(changing))
            yield

    def log(self, metrics: dict[tuple[str, ...], float], step: int) -> None:
        if self._run.logger:
            keys = ("/".join(re.sub(r"[^a-zA-Z0-9_-]", "_", it) for it in key) for key in metrics)
            self._run.logger.log_metrics(dict(zip(keys, metrics.values(), strict=True)), step)

    def keep(self, file: Path) -> None:
        if self._run.logger:
            self._run.logger.attempt(operator.methodcaller("log_artifact", self._run.id, str(file)))
