"""Opening the MLflow store, which by default is an SQLite file."""

import json
import logging
import os
import re
import shutil
import sqlite3
import tempfile
from contextlib import closing, suppress
from pathlib import Path
from urllib.parse import urlsplit

import mlflow
import platformdirs
import requests
from filelock import FileLock
from mlflow import MlflowClient
from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

from intervalprop.atomic import NO_LOCKS, is_full, locked, replacing
from intervalprop.errors import InputError
from intervalprop.tracking import location

# Without this tag the UI opens its pages for language models, which show no runs.
_TAGS = {"mlflow.experimentKind": "custom_model_development"}
_SHOWN = ("cv/relative", "test/cwc", "test/enclosure", "test/linex", "test/relative", "test/rmse")
_PROBE_SECONDS = 3
_NOWHERE = "file:///intervalprop-artifacts"
_PATHS = [
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
]


class DamagedStoreError(InputError):
    """Our own database cannot be used, which need not keep a model from being fitted."""


def open_experiment(root: Path) -> tuple[str, str]:
    """Return the tracking URI and the experiment's id, creating the store if need be."""
    logging.getLogger("mlflow").setLevel(logging.WARNING)
    # It logs each error of the database with its SQL and a traceback, and then raises it.
    logging.getLogger("mlflow.store.db.utils").setLevel(logging.CRITICAL)
    uri, lock = location.tracking_uri(root), root / ".store.lock"
    remote, own = urlsplit(uri).scheme in ("http", "https"), uri == location.local_uri(root)
    root.mkdir(parents=True, exist_ok=True)
    try:
        if remote:
            _probe(uri)
        # SQLite cannot do without locks, so their absence is an error for our own store alone.
        with FileLock(lock) if own else locked(lock):
            if own:
                prepare(root)
                _check_whole(location.database(root))
            return uri, _experiment(uri, None if remote else location.artifacts_uri(root.resolve()))
    except Exception as error:
        if own and (damage := damage_of(root, error)):
            raise damage from error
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


def damage_of(root: Path, error: Exception) -> DamagedStoreError | None:
    """What lies behind an error of the database in `root`, if it is a full disk or a bad file."""
    if is_full(root) or "disk is full" in str(error):
        return DamagedStoreError(
            f"The disk that holds {root} is full. Make room, or give --root a folder on another."
        )
    if re.search("malformed|not a database|no such table", str(error)):
        return DamagedStoreError(
            f"MLflow's database {location.database(root)} is damaged. Restore it, or move it away "
            "to start a new one; the runs' own folders are unharmed."
        )
    return None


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


def _check_whole(database: Path) -> None:
    """MLflow would try a file that is cut short again and again, for minutes."""
    with closing(sqlite3.connect(database, timeout=30)) as db:
        db.execute("SELECT count(*) FROM sqlite_master").fetchall()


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


def prepare(root: Path) -> None:
    """Create the database if need be, and point it at the root's present place."""
    database, marker = location.database(root), root / ".artifacts-uri"
    if not database.exists():
        marker.write_text(_NOWHERE, encoding="utf-8")
        with replacing(database) as scratch:
            scratch.write_bytes(_empty())
    before = marker.read_text(encoding="utf-8") if marker.exists() else ""
    if before != (now := location.artifacts_uri(root.resolve())):
        if before:
            _repoint(database, before, now)
        marker.write_text(now, encoding="utf-8")


def _empty() -> bytes:
    """MLflow's migrations take longer than a small fit, so the user's cache keeps their result."""
    kept = platformdirs.user_cache_path("intervalprop", False) / f"mlflow-{mlflow.__version__}.db"
    with suppress(OSError):
        return kept.read_bytes()
    folder = Path(tempfile.mkdtemp())
    try:
        SqlAlchemyStore(location.local_uri(folder), _NOWHERE).engine.dispose()
        content = location.database(folder).read_bytes()
    finally:
        shutil.rmtree(folder, ignore_errors=True)
    with suppress(OSError), replacing(kept) as scratch:
        scratch.write_bytes(content)
    return content


def _repoint(database: Path, before: str, now: str) -> None:
    """MLflow stores absolute paths of artifacts."""
    with closing(sqlite3.connect(database, timeout=30)) as db, db:
        for table, column in _PATHS:
            db.execute(
                f"UPDATE {table} SET {column} = :now || substr({column}, length(:before) + 1) "
                f"WHERE substr({column}, 1, length(:before)) = :before",
                {"now": now, "before": before},
            )
