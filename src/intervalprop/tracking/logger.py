"""A Lightning logger for one MLflow run, which outlives a lost server."""

import time
import warnings
from collections.abc import Callable, Mapping
from typing import Any

from lightning.pytorch.loggers import Logger
from lightning.pytorch.utilities import rank_zero_only
from mlflow import MlflowClient
from mlflow.entities import Metric

_FLUSH_SECONDS, _RETRY_SECONDS, _BATCH = 5.0, 60.0, 1000


class RunLogger(Logger):
    """Sends metrics in batches, and never a step that the run already has."""

    def __init__(self, uri: str, run_id: str, logged: Mapping[str, int]) -> None:
        super().__init__()
        self.uri, self.run_id, self.failure = uri, run_id, ""
        self._logged = dict(logged)
        self._pending: list[Metric] = []
        self._due = time.monotonic() + _FLUSH_SECONDS

    @property
    def name(self) -> str:
        return "mlflow"

    @property
    def version(self) -> str:
        return self.run_id

    def log_hyperparams(self, params: Any, *args: Any, **kwargs: Any) -> None:
        """The run's parameters are logged when it is opened."""

    @rank_zero_only
    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        step, now = step or 0, int(time.time() * 1000)
        for key, value in metrics.items():
            if step > self._logged.get(key, -1):
                self._logged[key] = step
                self._pending.append(Metric(key, float(value), now, step))
        if time.monotonic() > self._due:
            self.flush()

    @rank_zero_only
    def save(self) -> None:
        """Lightning calls this after every `log_metrics`, which is too often to send."""

    @rank_zero_only
    def finalize(self, status: str) -> None:
        self.flush()

    def flush(self) -> None:
        def send(client: MlflowClient) -> None:
            while self._pending:
                client.log_batch(self.run_id, self._pending[:_BATCH])
                del self._pending[:_BATCH]

        if self._pending:
            sent = self.attempt(send)
            self._due = time.monotonic() + (_FLUSH_SECONDS if sent else _RETRY_SECONDS)

    def flush_if_reachable(self) -> None:
        if not self.failure:
            self.flush()

    def attempt(self, action: Callable[[MlflowClient], Any]) -> bool:
        """Run `action`, and warn rather than raise if the store fails."""
        try:
            action(MlflowClient(self.uri))
        except Exception as error:
            first, self.failure = not self.failure, f"{type(error).__name__}: {str(error)[:200]}"
            if first:
                message = f"MLflow failed ({self.failure}). The run goes on in its own folder."
                warnings.warn(message, stacklevel=1)
            return False
        self.failure = ""
        return True
