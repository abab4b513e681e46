"""Where things lie in a run root, which is `mlruns/` unless the user points elsewhere."""

import os
from pathlib import Path

DEFAULT_ROOT = "mlruns"


def database(root: Path) -> Path:
    return root.resolve() / "mlflow.db"


def local_uri(root: Path) -> str:
    escaped = database(root).as_posix().replace("%", "%25").replace("?", "%3F")
    return f"sqlite:///{escaped}"


def tracking_uri(root: Path) -> str:
    return os.environ.get("MLFLOW_TRACKING_URI") or local_uri(root)


def run_folder(root: Path, name: str, run_id: str) -> Path:
    safe = "".join(letter if letter.isalnum() or letter in "-_" else "_" for letter in name)
    return root / "runs" / f"{safe[:100]}-{run_id[:8]}"


def root_of(checkpoint: Path, run_id: str) -> Path | None:
    """The root that holds this checkpoint in its run's own folder, if one does."""
    folder = checkpoint.resolve().parent
    in_place = folder.parent.name == "runs" and folder.name.endswith(f"-{run_id[:8]}")
    return folder.parent.parent if in_place else None
