import json
import sys
from pathlib import Path

import psutil
import pytest
import yaml

import intervalprop

SOLVER = """
import json, os, pathlib, subprocess, sys, time
home = pathlib.Path(__file__).parent
a, b = json.load(open("inputs.json")).values()
number = int(pathlib.Path.cwd().name)
def log(name, *facts):
    with open(home / name, "a") as file:
        print(json.dumps(facts), file=file)
log("started.log", os.getpid(), number)
{body}
json.dump({{"y": a + 2 * b}}, open("outputs.json", "w"))
log("finished.log", a, b)
"""


@pytest.fixture
def study(tmp_path):
    """Without MLflow, and always in the same folder."""

    def run(function=None, inputs=None, outputs=("y",), **settings):
        inputs = inputs or {"a": (0, 1), "b": (0, 1)}
        settings = {"folder": tmp_path / "out", "root": None, "progress": False} | settings
        return intervalprop.study(function, inputs, outputs, **settings)

    return run


class Script:
    """A program whose `y = a + 2 b` ranges over [0, 3], and which logs what it does."""

    def __init__(self, folder: Path, body: str) -> None:
        self.folder, self.path = folder, folder / "solve.py"
        self.path.write_text(SOLVER.format(body=body))
        self.command = [sys.executable, "-S", str(self.path)]
        inputs = {"a": [0, 1], "b": [0, 1]}
        settings = {"inputs": inputs, "outputs": ["y"], "command": self.command}
        (folder / "study.yaml").write_text(yaml.safe_dump(settings))

    def logged(self, name):
        path = self.folder / f"{name}.log"
        lines = path.read_text().splitlines() if path.exists() else []
        return [tuple(json.loads(line)) for line in lines]

    def survivors(self):
        pids = [pid for pid, _ in self.logged("started") if psutil.pid_exists(pid)]
        return [pid for pid in pids if psutil.Process(pid).status() != "zombie"]


@pytest.fixture
def script(tmp_path):
    return lambda body="": Script(tmp_path, body)
