import shutil
import sys
from pathlib import Path

import pytest


@pytest.fixture
def case(tmp_path, monkeypatch):
    """Works in a copy of a folder of `given`. The right values are from each one's formula."""

    def enter(name):
        shutil.copytree(Path(__file__).parent / "given" / name, tmp_path, dirs_exist_ok=True)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    return enter
