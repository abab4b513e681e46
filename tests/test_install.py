"""The package as pip installs it, away from the checkout."""

import ast
import os
import re
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pandas as pd
from support import PROJECT, TINY, newest_run

# One process for all the commands, since each would import torch anew.
COMMANDS = """
import pathlib, runpy, sys
import intervalprop
assert pathlib.Path(intervalprop.__file__).parents[1].name == "site"
for command in sys.argv[1:]:
    sys.argv = ["lightning", *command.split()]
    try:
        runpy.run_path("site/bin/lightning", run_name="__main__")
    except SystemExit as stop:
        assert not stop.code
"""


def test_an_installed_wheel_has_its_configs_and_templates_and_the_lightning_alias(work):
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--no-build-isolation"]
    subprocess.run([*pip, "--no-index", "--target", "site", PROJECT], check=True)
    shutil.copytree(PROJECT / "examples", "examples")
    commands = [
        "study examples/study.yaml -o study",
        "fit examples/runs.csv --outputs deflection,stress -o model.ckpt",
        "propagate model.ckpt examples/boxes.csv --require deflection<=11 -o bounds.csv",
        "report study -o report.html",
        f"fit --config poisson/naive {TINY}",
    ]
    environment = os.environ | {"PYTHONPATH": str(work / "site")}
    subprocess.run([sys.executable, "-c", COMMANDS, *commands], env=environment, check=True)
    assert pd.read_csv("bounds.csv")["verdict"].tolist() == ["fail", "fail", "pass"]
    assert "deflection" in Path("report.html").read_text(encoding="utf-8")
    assert newest_run().name.startswith("poisson-naive")


def imported():
    for file in PROJECT.glob("src/**/*.py"):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                yield (getattr(node, "module", None) or node.names[0].name).partition(".")[0]


def test_every_import_is_a_declared_dependency_with_a_pin():
    def name(requirement):
        return re.match(r"[\w-]+", requirement)[0].lower().replace("_", "-")

    project = tomllib.loads((PROJECT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    declared, owners = set(map(name, project["dependencies"])), packages_distributions()
    optional = {"distributed"}
    for module in set(imported()) - sys.stdlib_module_names - optional - {"intervalprop"}:
        assert declared & set(map(name, owners[module])), module
    pins = re.findall(r"^\S+(?===)", (PROJECT / "constraints.txt").read_text(), re.MULTILINE)
    assert declared <= set(map(name, pins))
