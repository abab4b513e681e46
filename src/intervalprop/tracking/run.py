"""One run: its folder, its entry in MLflow, and the logger that writes to it."""

import json
import math
import re
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from filelock import Timeout
from mlflow import MlflowClient
from mlflow.entities import Metric, Param, RunTag
from mlflow.exceptions import MlflowException

from intervalprop.atomic import locked, replacing
from intervalprop.errors import InputError
from intervalprop.tracking import location, mlflow_model
from intervalprop.tracking.store import damage_of, open_experiment

_FLUSH_SECONDS, _RETRY_SECONDS, _BATCH = 5.0, 60.0, 1000


class RunLogger:
    """Sends metrics in batches, and never a step that the run already has."""

    def __init__(self, uri: str, run_id: str, logged: Mapping[str, int]) -> None:
        self.uri, self.run_id, self.failure = uri, run_id, ""
        self._logged = dict(logged)
        self._pending: list[Metric] = []
        self._due = time.monotonic() + _FLUSH_SECONDS

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        step, now = step or 0, int(time.time() * 1000)
        for key, value in metrics.items():
            if step > self._logged.get(key, -1):
                self._logged[key] = step
                self._pending.append(Metric(key, float(value), now, step))
        if time.monotonic() > self._due:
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
            of_database = re.search(r"\(sqlite3\.\w+\) (.*)", str(error))
            cause = of_database[1] if of_database else f"{type(error).__name__}: {str(error)[:200]}"
            first, self.failure = not self.failure, cause
            if first:
                message = f"MLflow failed ({self.failure}). The run goes on in its own folder."
                warnings.warn(message, stacklevel=1)
            return False
        self.failure = ""
        return True


@dataclass(frozen=True)
class Run:
    """`logger` is None if the user turned logging off."""

    id: str
    name: str
    folder: Path
    logger: RunLogger | None

    @classmethod
    def open(cls, root: Path, name: str, earlier_id: str | None, logged: bool = True) -> "Run":
        """Continue the earlier run if the store has it, and start a new one if not."""
        if not logged:
            run_id = earlier_id or uuid.uuid4().hex
            return cls(run_id, name, location.run_folder(root, name, run_id), None)
        uri, experiment = open_experiment(root)
        client, tags = MlflowClient(uri), {"resumed_from": earlier_id} if earlier_id else {}
        try:
            if earlier_id and (earlier := cls.find(root, name, earlier_id)):
                return earlier
            run_id = client.create_run(experiment, run_name=name, tags=tags).info.run_id
        except (MlflowException, InputError) as error:
            if uri == location.local_uri(root) and (damage := damage_of(root, error)):
                raise damage from error
            raise
        return cls(
            run_id, name, location.run_folder(root, name, run_id), RunLogger(uri, run_id, {})
        )

    @classmethod
    def find(cls, root: Path, name: str, run_id: str) -> "Run | None":
        uri = location.tracking_uri(root)
        if uri == location.local_uri(root) and not location.database(root).exists():
            return None
        open_experiment(root)
        try:
            run = MlflowClient(uri).get_run(run_id)
        except MlflowException as error:
            if error.error_code == "RESOURCE_DOES_NOT_EXIST":
                return None
            raise InputError(f"MLflow cannot open the run {run_id}: {error.message}") from error
        if run.info.lifecycle_stage != "active":
            return None
        logged = {metric.key: metric.step for metric in run.data.to_proto().metrics}
        return cls(
            run_id, name, location.run_folder(root, name, run_id), RunLogger(uri, run_id, logged)
        )

    @contextmanager
    def running(self) -> Iterator[None]:
        """Hold the folder, and keep the run's status true."""
        self.folder.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            try:
                stack.enter_context(locked(self.folder / ".lock", timeout=0))
            except Timeout as error:
                raise InputError(f"Another process is training in {self.folder}.") from error
            for leftover in self.folder.glob(".partial-*"):
                leftover.unlink()
            status = "KILLED"
            try:
                self._tell(lambda client: client.update_run(self.id, status="RUNNING"))
                yield
                status = "FINISHED"
            except Exception:
                status = "FAILED"
                raise
            finally:
                self._end(status)

    def record_config(
        self, config: dict[str, Any], parameters: Mapping[str, Any], changing: tuple[str, ...]
    ) -> None:
        """A resumed run may change the `parameters` whose keys start with one of `changing`."""
        with replacing(self.folder / "config.yaml") as scratch:
            scratch.write_text(yaml.safe_dump(config, sort_keys=False), encoding="utf-8")
        values = {key: str(value)[:5000] for key, value in parameters.items()}
        values = {
            "".join(c if c.isalnum() or c in "._" else "_" for c in k): v for k, v in values.items()
        }

        def send(client: MlflowClient) -> None:
            # MLflow never lets a parameter change, so what a resumed run may change is a tag too.
            known = client.get_run(self.id).data.params
            fixed = [
                key
                for key in values
                if key not in known and (key.startswith("trainer.") or not key.startswith(changing))
            ]
            tags = [RunTag(key, values[key]) for key in values if key.startswith(changing)]
            client.log_batch(self.id, params=[Param(key, values[key]) for key in fixed], tags=tags)
            client.log_artifact(self.id, str(self.folder / "config.yaml"))

        self._tell(send)

    def record_scores(self, scores: Mapping[str, float], step: int) -> None:
        # JSON has no infinity, which Linex reaches on outputs of large magnitude.
        finite = {key: value if math.isfinite(value) else None for key, value in scores.items()}
        with replacing(self.folder / "metrics.json") as scratch:
            scratch.write_text(json.dumps(finite, indent=2) + "\n", encoding="utf-8")
        if self.logger:
            self.logger.log_metrics(scores, step)

    def publish(self) -> None:
        """Save the best checkpoint as an MLflow model, and send the folder's results."""
        if self.logger is None:
            return
        model = self.folder / "model"
        mlflow_model.save(self.folder / "best.ckpt", model)

        def send(client: MlflowClient) -> None:
            for pattern in ("best.ckpt", "metrics.json", "*.png"):
                for path in self.folder.glob(pattern):
                    client.log_artifact(self.id, str(path))
            mlflow_model.log(client, self.id, model)

        self._tell(send)

    def _tell(self, action: Any) -> None:
        if self.logger:
            self.logger.attempt(action)

    def _end(self, status: str) -> None:
        if self.logger:
            self.logger.flush()
            if not self.logger.attempt(lambda client: client.set_terminated(self.id, status)):
                warnings.warn(
                    f"MLflow's record of this run is incomplete. All results are in {self.folder}; "
                    "resume its last.ckpt to send them once the store is back.",
                    stacklevel=1,
                )
