"""Opening the MLflow store."""

import json
import logging
import os
import sqlite3
from contextlib import closing, suppress
from pathlib import Path
from urllib.parse import urlsplit

import requests
from filelock import FileLock
from mlflow import MlflowClient
from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

from intervalprop.errors import InputError
from intervalprop.tracking import location

# Without this tag the UI opens its pages for language models, which show no runs.
_TAGS = {"mlflow.experimentKind": "custom_model_development"}
_SHOWN = ("test/cwc", "test/enclosure", "test/linex", "test/relative", "test/rmse")
_PROBE_SECONDS = 3


def open_experiment(root: Path) -> tuple[str, str]:
    """Return the tracking URI and the experiment's id, creating the store if need be."""
    logging.getLogger("mlflow").setLevel(logging.WARNING)
    uri, name = (
        location.tracking_uri(root),
        os.environ.get("MLFLOW_EXPERIMENT_NAME", "intervalprop"),
    )
    root.mkdir(parents=True, exist_ok=True)
    artifacts = (root.resolve() / "artifacts").as_uri()
    remote = urlsplit(uri).scheme in ("http", "https")
    try:
        if remote:
            _probe(uri)
        # Two processes that create the database at once corrupt each other's migration.
        with FileLock(root / ".store.lock"):
            if uri == location.local_uri(root):
                # A client would create its own default artifact folder, in the working directory.
                SqlAlchemyStore(uri, artifacts)
                _follow_move(root, artifacts)
            client = MlflowClient(uri)
            experiment = client.get_experiment_by_name(name)
            if experiment is None:
                return uri, client.create_experiment(name, None if remote else artifacts, _TAGS)
            if experiment.lifecycle_stage == "deleted":
                client.restore_experiment(experiment.experiment_id)
            return uri, experiment.experiment_id
    except Exception as error:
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


def _follow_move(root: Path, artifacts: str) -> None:
    """MLflow stores absolute artifact paths; point them at the root's present place."""
    marker = root / ".artifacts-uri"
    before = marker.read_text() if marker.exists() else ""
    if before == artifacts:
        return
    places = {
        "experiments": "artifact_location",
        "runs": "artifact_uri",
        "logged_models": "artifact_location",
    }
    with closing(sqlite3.connect(location.database(root), timeout=30)) as db, db:
        for table, column in places.items() if before else ():
            db.execute(
                f"UPDATE {table} SET {column} = :now || substr({column}, length(:before) + 1) "
                f"WHERE substr({column}, 1, length(:before)) = :before",
                {"now": artifacts, "before": before},
            )
    marker.write_text(artifacts)
