"""The SQLite file of the default store."""

import shutil
import sqlite3
import tempfile
from contextlib import closing, suppress
from pathlib import Path

import mlflow
import platformdirs
from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

from intervalprop.atomic import replacing
from intervalprop.tracking import location

_NOWHERE = "file:///intervalprop-artifacts"
_PATHS = [
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
]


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
