"""Opening the MLflow store."""

import json
import logging
import os
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

import requests
from filelock import FileLock
from mlflow import MlflowClient

from intervalprop.atomic import NO_LOCKS, locked
from intervalprop.errors import InputError
from intervalprop.tracking import database, location

# Without this tag the UI opens its pages for language models, which show no runs.
_TAGS = {"mlflow.experimentKind": "custom_model_development"}
_SHOWN = ("cv/relative", "test/cwc", "test/enclosure", "test/linex", "test/relative", "test/rmse")
_PROBE_SECONDS = 3


def open_experiment(root: Path) -> tuple[str, str]:
    """Return the tracking URI and the experiment's id, creating the store if need be."""
    logging.getLogger("mlflow").setLevel(logging.WARNING)
    uri, lock = location.tracking_uri(root), root / ".store.lock"
    root.mkdir(parents=True, exist_ok=True)
    remote, own = urlsplit(uri).scheme in ("http", "https"), uri == location.local_uri(root)
    try:
        if remote:
            _probe(uri)
        # SQLite cannot do without locks, so their absence is an error for our own store alone.
        with FileLock(lock) if own else locked(lock):
            if own:
                database.prepare(root)
            return uri, _experiment(uri, None if remote else location.artifacts_uri(root.resolve()))
    except Exception as error:
        if own and (getattr(error, "errno", None) in NO_LOCKS or "disk I/O error" in str(error)):
            raise InputError(
                f"The file system of {root} is full, or has no file locks, which MLflow's database "
                "needs. Give --root a folder on a local disk, set MLFLOW_TRACKING_URI to a server, "
                "or leave MLflow out with --trainer.logger false."
            ) from error
        shown = uri.replace(f":{urlsplit(uri).password}@", ":***@")
        reason = "it does not answer" if isinstance(error, requests.RequestException) else error
        remedy = " Start it, or unset MLFLOW_TRACKING_URI to log locally." if remote else ""
        raise InputError(f"Cannot reach the MLflow store {shown}: {reason}.{remedy}") from error


def comparison_page(root: Path) -> str:
    """The UI's page of runs, with the columns to compare on, all of which it hides by default."""
    uri, experiment = open_experiment(root)
    client = MlflowClient(uri)
    logged = {key for run in client.search_runs([experiment]) for key in run.data.metrics}
    columns = [f"params.`{key}`" for key in ("problem", "method", "setting", "n_train", "seed")]
    columns += [f"metrics.`{key}`" for key in sorted(logged) if key.startswith(_SHOWN)][:12]
    view = json.dumps({"selectedColumns": columns})
    client.set_experiment_tag(experiment, "mlflow.sharedViewState.scores", view)
    return f"#/experiments/{experiment}/runs?viewStateShareKey=scores&workflowType=machine_learning"


def _probe(uri: str) -> None:
    """Any answer will do. Certificates and credentials are left to MLflow's own settings."""
    with suppress(requests.exceptions.SSLError):
        requests.get(f"{uri.rstrip('/')}/health", timeout=_PROBE_SECONDS)


def _experiment(uri: str, artifacts: str | None) -> str:
    client, name = MlflowClient(uri), os.environ.get("MLFLOW_EXPERIMENT_NAME", "intervalprop")
    experiment = client.get_experiment_by_name(name)
    if experiment is None:
        return client.create_experiment(name, artifacts, _TAGS)
    if experiment.lifecycle_stage == "deleted":
        client.restore_experiment(experiment.experiment_id)
    return experiment.experiment_id
