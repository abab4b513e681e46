"""Where things lie in a run root, which is `mlruns/` unless the user points elsewhere."""

import os
from pathlib import Path, PurePath
from urllib.parse import quote

DEFAULT_ROOT = "mlruns"
_URI = "MLFLOW_TRACKING_URI"


def database(root: Path) -> Path:
    return root.resolve() / "mlflow.db"


def local_uri(root: Path) -> str:
    escaped = database(root).as_posix().replace("%", "%25").replace("?", "%3F")
    return f"sqlite:///{escaped}"


def artifacts_uri(resolved_root: PurePath) -> str:
    """MLflow refuses a file: URI that names a server, but takes the plain path of a share."""
    folder = resolved_root / "artifacts"
    return quote(str(folder), safe="\\$") if folder.drive.startswith("\\\\") else folder.as_uri()


def tracking_uri(root: Path) -> str:
    return chosen_store().get(_URI) or local_uri(root)


def chosen_store() -> dict[str, str]:
    """The user's variables that say where to log, in a form that holds in any folder."""
    names = (_URI, "MLFLOW_EXPERIMENT_NAME")
    chosen = {name: os.environ[name] for name in names if os.environ.get(name)}
    scheme, _, file = chosen.get(_URI, "").partition(":///")
    if scheme == "sqlite" and not Path(file).is_absolute():
        chosen[_URI] = f"sqlite:///{Path(file).resolve().as_posix()}"
    return chosen


def run_folder(root: Path, name: str, run_id: str) -> Path:
    safe = "".join(letter if letter.isalnum() or letter in "-_" else "_" for letter in name)
    return root / "runs" / f"{safe[:100]}-{run_id[:8]}"


def root_of(checkpoint: Path, run_id: str) -> Path | None:
    """The root that holds this checkpoint in its run's own folder, if one does."""
    folder = checkpoint.resolve().parent
    in_place = folder.parent.name == "runs" and folder.name.endswith(f"-{run_id[:8]}")
    return folder.parent.parent if in_place else None
