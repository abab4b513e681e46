import shutil
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).parent


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """A copy of the user's files and the release's as the working directory."""
    copy = tmp_path / "copy"
    for folder in ("given", "stored"):
        shutil.copytree(HERE / folder, copy, dirs_exist_ok=True)
    monkeypatch.chdir(copy)
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.setenv("SHELF_LOG", str(copy / "calls.log"))
    for name in ("MLFLOW_TRACKING_URI", "MLFLOW_EXPERIMENT_NAME", "PL_GLOBAL_SEED"):
        monkeypatch.delenv(name, raising=False)
    modules = ("flat", "shelf_solver")
    for name in modules:
        monkeypatch.delitem(sys.modules, name, raising=False)
    yield copy
    for name in modules:
        sys.modules.pop(name, None)
